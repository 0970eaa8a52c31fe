"""Follows a packet through repair tunnels and routes by incoming link.

Where it goes there depends on more than its destination, so the judge takes such a stretch as one step: up to
the next node that forwards it like any other packet for that destination.
"""

from typing import NamedTuple

from routebench.analysis.network import Network
from routebench.analysis.paths import NOWHERE
from routebench.analysis.routing_tables import RoutingTables, Via

_MOST_NESTED = 4  # a packet that enters tunnel after tunnel is going round


class Tunnel(NamedTuple):
    endpoint: str
    release: int  # selects the endpoint's table for what comes out; 0 for none


class _Packet(NamedTuple):
    at: str
    by_link: int | None  # None where it starts, or has just entered or left a tunnel
    tunnels: tuple[Tunnel, ...]  # the outermost last


class Stretch(NamedTuple):
    onward: tuple[int, ...]  # it includes the first node if a branch loops
    links: list[tuple[int, str, str, bool]]  # each link crossed, from whom, to whom, and whether in a tunnel


class Steering:
    def __init__(self, network: Network, routing: RoutingTables, loopbacks: dict[str, int]) -> None:
        """`loopbacks` has each router's loopback, as the number of a destination."""
        self._network, self._routing, self._loopbacks = network, routing, loopbacks

    def applies(self, via: Via, destination: int) -> bool:
        return any(
            far and (link is None or self._routing.match_selected(far, "link", link, destination)[1])
            for link, far in via
        )

    def follow(self, name: str, destination: int) -> Stretch:
        number = self._network.number
        onward: dict[int, None] = {}
        links: list[tuple[int, str, str, bool]] = []
        finished: dict[_Packet, bool] = {}

        def visit(packet: _Packet) -> None:
            if len(packet.tunnels) > _MOST_NESTED or finished.get(packet) is False:
                onward[number[name]] = None
            elif packet not in finished:
                finished[packet] = False
                after = self._step(packet, destination, is_first=len(finished) == 1)
                if after is None:
                    onward[number[packet.at]] = None
                for each in after or ():
                    if each is None:
                        onward[NOWHERE] = None
                        continue
                    if each.by_link is not None:
                        links.append((each.by_link, packet.at, each.at, bool(each.tunnels)))
                    visit(each)
                finished[packet] = True

        visit(_Packet(name, None, ()))
        return Stretch(tuple(onward), links)

    def _step(self, packet: _Packet, destination: int, is_first: bool) -> list[_Packet | None] | None:
        """What becomes of it on each branch, where None is a loss. No list if the stretch ends here."""
        routing, (at, by_link, tunnels) = self._routing, packet
        via: Via = ()
        release = 0
        if tunnels and tunnels[-1].endpoint == at:
            release, tunnels, by_link = tunnels[-1].release, tunnels[:-1], None
        wanted = self._loopbacks[tunnels[-1].endpoint] if tunnels else destination
        if wanted == self._loopbacks.get(at):
            return [_Packet(at, None, tunnels)] if tunnels else None
        if release:
            via = routing.match_selected(at, "tunnel", release, wanted)[1]
        elif by_link is not None:
            via = routing.match_selected(at, "link", by_link, wanted)[1]
        if not via:
            if not tunnels and not is_first:
                return None
            via = routing.match(at, wanted)[1]
        after: list[_Packet | None] = []
        for link, far in via:
            if link is None and far in self._loopbacks:
                after.append(_Packet(at, None, (*tunnels, Tunnel(far, routing.release(at, wanted)))))
            elif link is not None and far and self._network.passes(link, at, far):
                after.append(_Packet(far, link, tunnels))
            else:
                after.append(None)
        return after or [None]
