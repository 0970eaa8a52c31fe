"""What lies between the routers, out of their sight: carrier, loss, black holes and failed routers.

A frame that a router sends arrives on its stub. On a point-to-point link an nftables ingress chain hands it
to the other stub; on a LAN the stubs are ports of a bridge. Taking the stubs down takes the carrier from
every end, while the routers' own interfaces stay enabled and keep their addresses and routes. Only a
shutdown disables a router's own interface.
"""

import errno
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, assert_never

from routebench.kernel.network import shaping
from routebench.kernel.network.delay import Delays, detour_settings
from routebench.kernel.network.shaping import impairments
from routebench.kernel.network.wiring import Network, link_group, stub_index
from routebench.kernel.sys import nft, rtnl
from routebench.model.conditions import Changes, Conditions
from routebench.model.plan import Impairment, LinkEvent, LinkPlan, Plan, Port
from routebench.record.timeline import PortCondition, PortState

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


def _has_carrier(state: PortState) -> bool:
    match state:
        case "up" | "blackhole":
            return True
        case "down" | "shutdown":
            return False
        case _:
            assert_never(state)


class Fabric:
    """Its `prepare` methods record the new state as if it held already, so `perform` their steps at once."""

    def __init__(self, plan: Plan, network: Network, mechanisms: dict[str, Any]) -> None:
        self._plan = plan
        self._network = network
        self._nft = nft.open_socket()
        self._failed: set[str] = set()
        self.conditions = Conditions.of(plan)
        self.delays = Delays(plan, network, mechanisms)
        for link in plan.links:
            self._load([*self._chains(link), *self._rules(link)], link)
        for index, egress in impairments(plan):
            if any(detour_settings(plan, egress)):
                self._add_detour(plan.port[index])

    def _is_cut_off(self, port: Port) -> bool:
        """By rules. A port that has no carrier needs none."""
        return port.router in self._failed or self.conditions.port(port).state == "blackhole"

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
        self.delays.prepare(port, self.conditions.egress(port))()
        own_chain = [] if link.lan else [self._ingress_chain(port)]
        self._load([*self.delays.chains(port), *own_chain, *self._rules(link)], link)

    def _rules(self, link: LinkPlan) -> Iterator[bytes]:
        if link.lan:
            yield nft.set_rules(nft.BRIDGE, f"lan{link.id}", self._lan_rules(link))
            return
        for sender, receiver in (link.ports, link.ports[::-1]):
            condition = self.conditions.port(sender)
            loss, cut = condition.loss, condition.muted or any(map(self._is_cut_off, link.ports))
            rules = [nft.by_chance(loss) + nft.drop()] if loss else []
            rules.append(nft.forward_to(stub_index(receiver)))
            yield nft.set_rules(nft.NETDEV, self.delays.inner_end(sender)[1], [] if cut else rules)

    def _lan_rules(self, link: LinkPlan) -> Iterator[bytes]:
        """The bridge runs them once for each receiver, so each draws on its own."""
        for port in link.ports:
            end, _ = self.delays.inner_end(port)
            sent = nft.interface_is(nft.META_IIF, end)
            condition = self.conditions.port(port)
            if self._is_cut_off(port):
                yield nft.interface_is(nft.META_OIF, end) + nft.drop()
            if self._is_cut_off(port) or condition.muted:
                yield sent + nft.drop()
            elif loss := condition.loss:
                yield sent + nft.by_chance(loss) + nft.drop()

    def _reload(self, links: Iterable[LinkPlan], purpose: str) -> list[Step]:
        requests = [request for link in links for request in self._rules(link)]
        return [_request(self._nft, nft.transaction(requests), purpose, "rules")] if requests else []

    def prepare(self, event: LinkEvent) -> tuple[list[Step], Changes]:
        if event.action == "set":
            return self._prepare_set(event)
        ports = [port for link in event.links for port in self._plan.links[link].ports]
        before = {port: self.conditions.port(port) for port in ports}
        changes = self.conditions.apply(event)
        return self._prepare_states(before, changes.ports, f"set {event.target} {event.action}"), changes

    def _prepare_states(
        self, before: dict[Port, PortCondition], changed: dict[Port, PortCondition], purpose: str
    ) -> list[Step]:
        steps = [
            Step(partial(self._network.enable_again, port))
            for port, new in changed.items()
            if before[port].state == "shutdown" != new.state
        ]
        carriers = {port: _has_carrier(new.state) for port, new in changed.items()}
        live = dict.fromkeys(port.link for port, carrier in carriers.items() if carrier)
        steps += self._reload((self._plan.links[link] for link in live), purpose)
        switched = {port: up for port, up in carriers.items() if up != _has_carrier(before[port].state)}
        switches = [
            self._router_request(port, [rtnl.switch(port.index, up=False)], purpose)
            for port, new in changed.items()
            if new.state == "shutdown" != before[port].state
        ]
        if switched:
            data = b"".join(self._switch_stubs(switched))
            switches.append(_request(self._network.fabric.socket, data, purpose, "carrier"))
        if switches:  # the first is the event: a disabled interface loses its routes there and then
            rest = [*(step.take for step in switches[1:]), *map(self._announcement, switched)]
            steps.append(switches[0]._replace(afterwards=rest))
        return steps

    def _switch_stubs(self, carriers: dict[Port, bool]) -> Iterator[bytes]:
        for link in (self._plan.links[number] for number in dict.fromkeys(port.link for port in carriers)):
            if len({carriers.get(port) for port in link.ports}) == 1:
                yield rtnl.switch_group(link_group(link), carriers[link.ports[0]])
            else:
                ports = (port for port in link.ports if port in carriers)
                yield from (rtnl.switch(stub_index(port), carriers[port]) for port in ports)

    def _router_request(self, port: Port, requests: list[bytes], purpose: str) -> Step:
        return _request(self._network.routers[port.router].channel.socket, b"".join(requests), purpose)

    def _announcement(self, port: Port) -> Callable[[], object]:
        """One kernel worker announces all carrier changes, so the second end would wait for a core behind
        the routers that the first end has woken. From Linux 6.8, asking about a link announces it at once."""
        sock = self._network.routers[port.router].channel.socket
        return partial(rtnl.send, sock, rtnl.get_link(port.index), "describe a link", [errno.ENODEV])

    def _as_it_is(self, port: Port) -> Port:
        return replace(port, mtu=self.conditions.port(port).mtu)

    def _prepare_set(self, event: LinkEvent) -> tuple[list[Step], Changes]:
        before: dict[int, Impairment] = {}
        for index, new in event.egress.items():
            port = self._plan.port[index]
            old = before[index] = self.conditions.egress(port)
            if detour_settings(self._plan, new) != detour_settings(self._plan, old):
                self._add_detour(port)  # it has one already, unless the event is a live lab's
        changes = self.conditions.apply(event)
        steps, lossy = [], {}
        for index, new in event.egress.items():
            port, old = self._plan.port[index], before[index]
            link = self._plan.links[port.link]
            if detour_settings(self._plan, new) != detour_settings(self._plan, old):
                steps.append(Step(self.delays.prepare(self._as_it_is(port), new)))
            if requests := shaping.reshape(self._plan, link, self._as_it_is(port), old, new):
                steps.append(self._router_request(port, requests, f"change the rate of {link.label}"))
            if new.loss != old.loss:
                lossy[link.id] = link
        steps += self._change_mtus([self._plan.port[index] for index in event.mtus])
        return steps + self._reload(lossy.values(), f"change the loss of {event.target}"), changes

    def _change_mtus(self, ports: list[Port]) -> list[Step]:
        plan, steps = self._plan, []
        for link in (plan.links[number] for number in dict.fromkeys(port.link for port in ports)):
            largest = max(shaping.device_mtu(plan, self._as_it_is(port)) for port in link.ports)
            data = b"".join(rtnl.set_mtu(stub_index(port), largest) for port in link.ports)
            steps.append(_request(self._network.fabric.socket, data, f"change the MTU of {link.label}"))
        for port in map(self._as_it_is, ports):
            link = plan.links[port.link]
            egress = self.conditions.egress(port)
            if plan.clock == "virtual" and egress.rate:
                steps.append(Step(self.delays.prepare(port, egress)))
            requests = shaping.refit_bucket(plan, link, port, egress)
            requests.append(rtnl.set_mtu(port.index, shaping.device_mtu(plan, port)))
            steps.append(self._router_request(port, requests, f"change the MTU of {link.label}"))
        # A router may act on its new MTU at once, so the event's moment is the first of these.
        return [steps[0]._replace(afterwards=[step.take for step in steps[1:]])] if steps else []

    def prepare_failure(self, router: str, failed: bool) -> list[Step]:
        if failed:
            self._failed.add(router)
        else:
            self._failed.discard(router)
        links = [self._plan.links[port.link] for port in self._plan.router[router].ports]
        return self._reload(links, f"cut off or rejoin {router}")
