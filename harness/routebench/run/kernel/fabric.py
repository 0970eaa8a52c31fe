"""What lies between the routers, out of their sight: carrier, loss, black holes and failed routers.

A frame that a router sends arrives on its stub. On a point-to-point link an nftables ingress chain hands it
to the other stub; on a LAN the stubs are ports of a bridge. Taking the stubs down takes the carrier from
every end, while the routers' own interfaces stay enabled and keep their addresses and routes.
"""

import socket
import time
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from routebench.model.plan import Impairment, LinkEvent, LinkPlan, Plan
from routebench.run.kernel import nft, rtnl, shaping
from routebench.run.kernel.wiring import Network, link_group, stub_index, stub_name
from routebench.run.timeline import LinkState

Witness = Literal["carrier", "rules"]  # the fabric's netlink group that announces a step


class Step(NamedTuple):
    """A change, packed beforehand."""

    sock: socket.socket
    data: bytes
    purpose: str
    witness: Witness | None = None


class Moment(NamedTuple):
    """When something took effect: between two readings of the clock, as its witness spoke."""

    before: float
    after: float
    witness: Witness | None = None

    @classmethod
    def now(cls) -> "Moment":
        now = time.monotonic()
        return cls(now, now)


def perform(steps: Iterable[Step]) -> Moment:
    """The moment is that of the last step; those before it only prepare the ground."""
    moment = Moment.now()
    for step in steps:
        before = time.monotonic()
        rtnl.send(step.sock, step.data, step.purpose)
        moment = Moment(before, time.monotonic(), step.witness)
    return moment


class Fabric:
    """Its `prepare` methods take the new state for granted: `perform` their steps at once."""

    def __init__(self, plan: Plan, network: Network) -> None:
        self._plan = plan
        self._network = network
        self._nft = nft.open_socket()
        self._failed: set[str] = set()
        self.states: list[LinkState] = ["up"] * len(plan.links)
        self.egress: dict[int, Impairment] = {index: port.egress for index, port in plan.port.items()}
        for link in plan.links:
            requests = [*self._chains(link), *self._rules(link)]
            rtnl.send(self._nft, nft.transaction(requests), f"load the nftables rules of {link.label}")

    def _chains(self, link: LinkPlan) -> Iterator[bytes]:
        if link.lan:
            yield nft.add_table(nft.BRIDGE)
            yield nft.add_chain(nft.BRIDGE, f"lan{link.id}", nft.FORWARD_HOOK)
            return
        yield nft.add_table(nft.NETDEV)
        for name in map(stub_name, link.ports):
            yield nft.add_chain(nft.NETDEV, name, nft.INGRESS_HOOK, device=name, accept=False)

    def _rules(self, link: LinkPlan) -> Iterator[bytes]:
        if link.lan:
            yield nft.set_rules(nft.BRIDGE, f"lan{link.id}", self._lan_rules(link))
            return
        cut = self.states[link.id] == "blackhole" or any(port.router in self._failed for port in link.ports)
        for sender, receiver in (link.ports, link.ports[::-1]):
            loss = self.egress[sender.index].loss
            rules = [nft.by_chance(loss) + nft.drop()] if loss else []
            rules.append(nft.forward_to(stub_index(receiver)))
            yield nft.set_rules(nft.NETDEV, stub_name(sender), [] if cut else rules)

    def _lan_rules(self, link: LinkPlan) -> Iterator[bytes]:
        """The bridge runs them once for each receiver, so each draws on its own."""
        for port in link.ports:
            sent = nft.interface_is(nft.META_IIF, stub_index(port))
            if port.router in self._failed:
                yield nft.interface_is(nft.META_OIF, stub_index(port)) + nft.drop()
            if port.router in self._failed or self.states[link.id] == "blackhole":
                yield sent + nft.drop()
            elif loss := self.egress[port.index].loss:
                yield sent + nft.by_chance(loss) + nft.drop()

    def _reload(self, links: Iterable[LinkPlan], purpose: str) -> list[Step]:
        requests = [request for link in links for request in self._rules(link)]
        return [Step(self._nft, nft.transaction(requests), purpose, "rules")] if requests else []

    def prepare_state(self, links: Iterable[int], state: LinkState) -> list[Step]:
        changing = [self._plan.links[link] for link in links if self.states[link] != state]
        up = state != "down"
        switched = [link for link in changing if not up or self.states[link.id] == "down"]
        for link in changing:
            self.states[link.id] = state
        steps = self._reload(changing, f"set a link {state}") if up else []
        if switched:
            data = b"".join(rtnl.switch_group(link_group(link), up) for link in switched)
            steps.append(Step(self._network.fabric.socket, data, f"set a link {state}", "carrier"))
        return steps

    def prepare_set(self, event: LinkEvent) -> list[Step]:
        steps, lossy = [], {}
        for index, new in event.egress.items():
            port, old = self._plan.port[index], self.egress[index]
            link = self._plan.links[port.link]
            self.egress[index] = new
            if requests := shaping.reshape(self._plan, link, port, old, new):
                sock = self._network.routers[port.router].channel.socket
                steps.append(Step(sock, b"".join(requests), f"change the rate of {link.label}"))
            if new.loss != old.loss:
                lossy[link.id] = link
        return steps + self._reload(lossy.values(), f"change the loss of {event.target}")

    def prepare_failure(self, router: str, failed: bool) -> list[Step]:
        (self._failed.add if failed else self._failed.discard)(router)
        links = [self._plan.links[port.link] for port in self._plan.router[router].ports]
        return self._reload(links, f"cut off or rejoin {router}")
