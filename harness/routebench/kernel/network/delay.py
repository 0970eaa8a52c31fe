"""Delay and jitter. The frames of a delayed port take a detour, a veth within the fabric, before any loss:

    stub -> netem on the detour's entrance, or the relay -> the detour's exit, which stands in for the stub

The relay is used where the kernel has no netem, and on the virtual clock, where it also limits the rate.
"""

import errno
from collections.abc import Callable
from functools import partial
from typing import Any

from routebench.kernel.health import Health
from routebench.kernel.network import relay, shaping
from routebench.kernel.network.bucket import Shape
from routebench.kernel.network.wiring import Network, bridge_index, stub_index, stub_name
from routebench.kernel.sys import nft, rtnl, system
from routebench.kernel.sys.child import Child
from routebench.model.plan import Impairment, Plan, Port

_ENTRANCE_INDEXES, _EXIT_INDEXES = 3 << 20, 4 << 20
_LARGEST_MTU = 65535


def _entrance(port: Port) -> tuple[int, str]:
    return _ENTRANCE_INDEXES + port.index, f"delay{port.index}"


def _exit(port: Port) -> tuple[int, str]:
    return _EXIT_INDEXES + port.index, f"late{port.index}"


def detour_settings(plan: Plan, egress: Impairment) -> tuple[float, ...]:
    """What a detour does to a port's frames. If all are 0 it needs none."""
    return egress.delay, egress.jitter, egress.rate or 0.0 if plan.clock == "virtual" else 0.0


def capture_points(plan: Plan) -> dict[int, str]:
    """By port: the interface of the fabric on which its frames first arrive once they are past its queue."""
    queued = {index for index, egress in shaping.impairments(plan) if plan.clock == "virtual" and egress.rate}
    return {
        index: _exit(port)[1] if index in queued else stub_name(port) for index, port in plan.port.items()
    }


class Delays:
    def __init__(self, plan: Plan, network: Network, mechanisms: dict[str, Any]) -> None:
        self._plan = plan
        self._channel = network.fabric
        self._ports: set[int] = set()
        self._relay: Child | None = None
        self._mechanisms = mechanisms  # the manifest's

    def __contains__(self, port: Port) -> bool:
        return port.index in self._ports

    def inner_end(self, port: Port) -> tuple[int, str]:
        """The interface on which the port's frames reach the link: its index and name."""
        return _exit(port) if port in self else (stub_index(port), stub_name(port))

    def add_detour(self, port: Port) -> None:
        """Frames take it once its `chains` are loaded."""
        self._ports.add(port.index)
        ends = _entrance(port), _exit(port)
        veth = rtnl.add_veth(*(rtnl.veth_end(*end, _LARGEST_MTU) for end in ends))
        self._channel.submit([veth, *(rtnl.enable(index) for index, _ in ends)], "make a link's delay")
        link = self._plan.links[port.link]
        if link.lan:
            swap = [rtnl.leave_bridge(stub_index(port)), rtnl.enable(_exit(port)[0], bridge_index(link))]
            self._channel.submit(swap, f"delay an end of {link.label}")
        if "delay" not in self._mechanisms:
            by_netem = self._plan.clock == "real" and self._has_netem(port)
            self._mechanisms["delay"] = "netem" if by_netem else "relay"
        if self._mechanisms["delay"] == "relay" and not self._relay:
            seed = self._plan.seed
            self._relay = Child("relay", lambda lab: relay.Relay(seed, lab).run())
            system.raise_priority(relay.PRIORITY, self._relay.pid)

    def _has_netem(self, port: Port) -> bool:
        request = shaping.netem(_entrance(port)[0], 0.0, 0.0)
        return errno.ENOENT not in rtnl.send(self._channel.socket, request, "add netem", [errno.ENOENT])

    def chains(self, port: Port) -> list[bytes]:
        """The ways into the detour and, from a bridge, back out of it."""
        entrance, name = _entrance(port)
        onward = [] if self._relay else [nft.forward_to(entrance)]  # the relay hears a frame before its drop
        requests = [nft.add_table(nft.NETDEV)]
        for device, rules in ((stub_name(port), onward), (name, [nft.forward_to(stub_index(port))])):
            if device != stub_name(port) or self._plan.links[port.link].lan:
                requests.append(
                    nft.add_chain(nft.NETDEV, device, nft.INGRESS_HOOK, device=device, accept=False)
                )
            requests.append(nft.set_rules(nft.NETDEV, device, rules))
        return requests

    def prepare(self, port: Port, egress: Impairment) -> Callable[[], object]:
        """Call the result to give the port this delay."""
        delay, jitter = egress.delay / self._plan.speedup, egress.jitter / self._plan.speedup
        entrance, name = _entrance(port)
        if self._relay:
            setting = relay.Setting(stub_name(port), name, delay, jitter, self._shape(port, egress))
            return partial(self._relay.ask, setting)
        purpose = f"delay {self._plan.links[port.link].label}"
        return partial(self._channel.submit, [shaping.netem(entrance, delay, jitter)], purpose)

    def _shape(self, port: Port, egress: Impairment) -> Shape | None:
        if self._plan.clock == "real" or not egress.rate:
            return None
        link = self._plan.links[port.link]
        return Shape(egress.rate, shaping.device_mtu(self._plan, port), link.queue, link.control_priority)

    def judge(self, health: Health) -> None:
        if self._relay:
            figures: relay.Figures = self._relay.ask()
            health.measure_amount("relay_drops", figures.dropped)
            health.measure("relay_lateness", figures.mean_lateness)
            health.measure("relay_stall", figures.worst_lateness)

    def close(self) -> None:
        if self._relay:
            self._relay.close()
