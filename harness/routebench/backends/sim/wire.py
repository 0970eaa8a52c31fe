"""One end of a simulated link: what happens to the packets that it sends."""

from __future__ import annotations

from random import Random
from typing import TYPE_CHECKING

from routebench.backends.sim.queue import ETHERNET_HEADER, Bottleneck
from routebench.model.plan import Impairment, LinkPlan, Port
from routebench.record.timeline import PortCondition, PortState

if TYPE_CHECKING:
    from routebench.backends.sim.node import Node
    from routebench.backends.sim.stretches import Stretch

HOP_S = 0.0001


class Wire:
    def __init__(self, node: Node, port: Port, link: LinkPlan, seed: int) -> None:
        self.node = node
        self.port = port
        self.state: PortState = "up"
        self.muted = False
        self.mtu = port.mtu
        self.peers: list[Wire] = []
        self.stretch: Stretch | None = None  # if it is a tunnel through plain routers
        self.egress = port.egress
        self.random = Random(f"{seed}/port/{port.index}")
        self.bottleneck = Bottleneck(
            link.queue, port.egress.rate, port.mtu, link.control_priority, self.random
        )
        self._last_arrival = 0.0

    def impair(self, now: float, egress: Impairment) -> None:
        self.egress = egress
        self.bottleneck.set_rate(now, egress.rate)

    def set_condition(self, condition: PortCondition) -> None:
        self.state, self.muted, self.mtu = condition.state, condition.muted, condition.mtu
        self.bottleneck.set_mtu(condition.mtu)

    @property
    def has_carrier(self) -> bool:
        return self.state in ("up", "blackhole")

    def peer_at(self, address: bytes) -> Wire | None:
        for peer in self.peers:
            if address in (peer.port.link_local, peer.port.address.address):
                return peer
        return None

    def reaches(self, peer: Wire) -> bool:
        is_open = self.state == peer.state == "up" and not self.muted
        return is_open and not peer.node.failed and not self.has_lost_its_queue

    @property
    def has_lost_its_queue(self) -> bool:
        """A router's queue fails with it. What it had sent into a stretch waits in other routers."""
        return self.node.failed and not self.stretch

    def fits(self, ip_size: int, peer: Wire) -> bool:
        """Of data, which nobody fragments."""
        return ip_size <= min(self.mtu, peer.mtu)

    def flight_time(self) -> float:
        delay, jitter = self.egress.delay, self.egress.jitter
        return HOP_S + (max(delay + self.random.uniform(-jitter, jitter), 0.0) if jitter else delay)

    def send(self, now: float, ip_size: int, is_control: bool) -> float | None:
        """When the packet reaches the far ends, or None if it does not get past the queue."""
        if self.state != "up" or self.muted:
            return None
        egress = self.egress
        if not (egress.rate or egress.jitter):
            return now + (HOP_S + egress.delay)
        wait = self.bottleneck.offer(now, ip_size + ETHERNET_HEADER, is_control)
        if wait is None:
            return None
        arrival = now + wait + self.flight_time()
        if egress.jitter:
            arrival = self._last_arrival = max(arrival, self._last_arrival)
        return arrival

    def loses(self, ip_size: int, peer: Wire) -> bool:
        if ip_size > peer.mtu < self.mtu:
            return True
        if not self.egress.loss:
            return False
        fragments = -(-ip_size // self.mtu)
        return self.random.random() >= (1 - self.egress.loss) ** fragments
