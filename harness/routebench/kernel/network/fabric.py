"""What lies between the routers, out of their sight: carrier, loss, black holes and failed routers.

A frame that a router sends arrives on its stub. On a point-to-point link an nftables ingress chain hands it
to the other stub; on a LAN the stubs are ports of a bridge. Taking the stubs down takes the carrier from
every end, while the routers' own interfaces stay enabled and keep their addresses and routes.
"""

import errno
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, assert_never

from routebench.kernel.network import shaping
from routebench.kernel.network.delay import Delays
from routebench.kernel.network.shaping import impairments
from routebench.kernel.network.wiring import Network, link_group, stub_index
from routebench.kernel.sys import nft, rtnl
from routebench.model.plan import Impairment, LinkEvent, LinkPlan, Plan, Port
from routebench.record.timeline import LinkState

AnnouncedBy = Literal["carrier", "rules"]  # the fabric's netlink group that announces a step


class Step(NamedTuple):
    """A change to the kernel, packed beforehand so that taking it is quick."""

    take: Callable[[], object]
    announced_by: AnnouncedBy | None = None
    afterwards: Sequence[Callable[[], object]] = ()  # run after the step, and not timed


def _request(sock: socket.socket, data: bytes, purpose: str, announced_by: AnnouncedBy | None = None) -> Step:
    return Step(partial(rtnl.send, sock, data, purpose), announced_by)


class Moment(NamedTuple):
    """When a change took effect: between `before` and `after`, two readings of the monotonic clock.

    If the kernel announces the change, the observer narrows that to the timestamp of the announcement.
    """

    before: float
    after: float
    announced_by: AnnouncedBy | None = None

    @classmethod
    def now(cls) -> "Moment":
        now = time.monotonic()
        return cls(now, now)


def perform(steps: Iterable[Step]) -> Moment:
    """Take the steps in order. Returns when the last one took effect; the others only prepare for it."""
    moment = Moment.now()
    for step in steps:
        before = time.monotonic()
        step.take()
        moment = Moment(before, time.monotonic(), step.announced_by)
        for action in step.afterwards:
            action()
    return moment


class _Effect(NamedTuple):
    carrier: bool
    dropped_by_rules: bool


def _effect_of(state: LinkState) -> _Effect:
    match state:
        case "up":
            return _Effect(carrier=True, dropped_by_rules=False)
        case "blackhole":
            return _Effect(carrier=True, dropped_by_rules=True)
        case "down":
            return _Effect(carrier=False, dropped_by_rules=False)
        case _:
            assert_never(state)


class Fabric:
    """Its `prepare` methods record the new state as if it held already, so `perform` their steps at once."""

    def __init__(self, plan: Plan, network: Network, mechanisms: dict[str, Any]) -> None:
        self._plan = plan
        self._network = network
        self._nft = nft.open_socket()
        self._failed: set[str] = set()
        self.states: list[LinkState] = ["up"] * len(plan.links)
        self.egress: dict[int, Impairment] = {index: port.egress for index, port in plan.port.items()}
        self.delays = Delays(plan, network, mechanisms)
        for link in plan.links:
            self._load([*self._chains(link), *self._rules(link)], link)
        for index, egress in impairments(plan):
            if egress.delay:
                self._add_detour(plan.port[index])

    def _effect(self, link: LinkPlan) -> _Effect:
        return _effect_of(self.states[link.id])

    def _load(self, requests: list[bytes], link: LinkPlan) -> None:
        rtnl.send(self._nft, nft.transaction(requests), f"load the nftables rules of {link.label}")

    def _chains(self, link: LinkPlan) -> Iterator[bytes]:
        if link.lan:
            yield nft.add_table(nft.BRIDGE)
            yield nft.add_chain(nft.BRIDGE, f"lan{link.id}", nft.FORWARD_HOOK)
            return
        yield nft.add_table(nft.NETDEV)
        yield from map(self._ingress_chain, link.ports)

    def _ingress_chain(self, port: Port) -> bytes:
        _, name = self.delays.inner_end(port)
        return nft.add_chain(nft.NETDEV, name, nft.INGRESS_HOOK, device=name, accept=False)

    def _add_detour(self, port: Port) -> None:
        if port in self.delays:
            return
        link = self._plan.links[port.link]
        self.delays.add_detour(port)
        self.delays.prepare(port, self.egress[port.index])()
        own_chain = [] if link.lan else [self._ingress_chain(port)]
        self._load([*self.delays.chains(port), *own_chain, *self._rules(link)], link)

    def _rules(self, link: LinkPlan) -> Iterator[bytes]:
        if link.lan:
            yield nft.set_rules(nft.BRIDGE, f"lan{link.id}", self._lan_rules(link))
            return
        cut = self._effect(link).dropped_by_rules or any(port.router in self._failed for port in link.ports)
        for sender, receiver in (link.ports, link.ports[::-1]):
            loss = self.egress[sender.index].loss
            rules = [nft.by_chance(loss) + nft.drop()] if loss else []
            rules.append(nft.forward_to(stub_index(receiver)))
            yield nft.set_rules(nft.NETDEV, self.delays.inner_end(sender)[1], [] if cut else rules)

    def _lan_rules(self, link: LinkPlan) -> Iterator[bytes]:
        """The bridge runs them once for each receiver, so each draws on its own."""
        for port in link.ports:
            end, _ = self.delays.inner_end(port)
            sent = nft.interface_is(nft.META_IIF, end)
            if port.router in self._failed:
                yield nft.interface_is(nft.META_OIF, end) + nft.drop()
            if port.router in self._failed or self._effect(link).dropped_by_rules:
                yield sent + nft.drop()
            elif loss := self.egress[port.index].loss:
                yield sent + nft.by_chance(loss) + nft.drop()

    def _reload(self, links: Iterable[LinkPlan], purpose: str) -> list[Step]:
        requests = [request for link in links for request in self._rules(link)]
        return [_request(self._nft, nft.transaction(requests), purpose, "rules")] if requests else []

    def prepare_state(self, links: Iterable[int], state: LinkState) -> list[Step]:
        changing = [self._plan.links[link] for link in links if self.states[link] != state]
        up = _effect_of(state).carrier
        switched = [link for link in changing if not up or not self._effect(link).carrier]
        for link in changing:
            self.states[link.id] = state
        steps = self._reload(changing, f"set a link {state}") if up else []
        if switched:
            data = b"".join(rtnl.switch_group(link_group(link), up) for link in switched)
            switch = _request(self._network.fabric.socket, data, f"set a link {state}", "carrier")
            announcements = [self._announcement(port) for link in switched for port in link.ports]
            steps.append(switch._replace(afterwards=announcements))
        return steps

    def _announcement(self, port: Port) -> Callable[[], object]:
        """One kernel worker announces all carrier changes, so the second end would wait for a core behind
        the routers that the first end has woken. From Linux 6.8, asking about a link announces it at once."""
        sock = self._network.routers[port.router].channel.socket
        return partial(rtnl.send, sock, rtnl.get_link(port.index), "describe a link", [errno.ENODEV])

    def prepare_set(self, event: LinkEvent) -> list[Step]:
        steps, lossy = [], {}
        for index, new in event.egress.items():
            port, old = self._plan.port[index], self.egress[index]
            link = self._plan.links[port.link]
            if (new.delay, new.jitter) != (old.delay, old.jitter):
                self._add_detour(port)  # it has one already, unless the event is a live lab's
                steps.append(Step(self.delays.prepare(port, new)))
            self.egress[index] = new
            if requests := shaping.reshape(self._plan, link, port, old, new):
                sock = self._network.routers[port.router].channel.socket
                steps.append(_request(sock, b"".join(requests), f"change the rate of {link.label}"))
            if new.loss != old.loss:
                lossy[link.id] = link
        return steps + self._reload(lossy.values(), f"change the loss of {event.target}")

    def prepare_failure(self, router: str, failed: bool) -> list[Step]:
        if failed:
            self._failed.add(router)
        else:
            self._failed.discard(router)
        links = [self._plan.links[port.link] for port in self._plan.router[router].ports]
        return self._reload(links, f"cut off or rejoin {router}")
