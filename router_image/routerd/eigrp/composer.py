"""Turns what neighbours must be told into packets, under split horizon, poison reverse and stub rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from routerd.core.address import Prefix
from routerd.eigrp import authentication
from routerd.eigrp.metric import Advert, to_wire
from routerd.eigrp.neighbor import Neighbor
from routerd.eigrp.packet import ACTIVE, END_OF_TABLE, HEADER, Opcode, encode_tlv
from routerd.eigrp.route import Route

if TYPE_CHECKING:
    from routerd.eigrp.interface import Link


class Content(NamedTuple):
    opcode: Opcode
    flags: int
    body: bytes


class Composer:
    """Builds the updates, queries and replies of one link."""

    def __init__(self, link: Link, routes: dict[Prefix, Route]) -> None:
        self._link = link
        self._routes = routes

    def unicast(self, neighbor: Neighbor) -> Content | None:
        """Answers go first: another router's computation waits for them."""
        audience = (neighbor,)
        for opcode, asked in ((Opcode.REPLY, neighbor.replies), (Opcode.SIA_REPLY, neighbor.sia_replies)):
            if asked:
                return Content(opcode, 0, self._answers(opcode, asked, neighbor))
        for opcode, marks in ((Opcode.QUERY, neighbor.queries), (Opcode.SIA_QUERY, neighbor.sia_queries)):
            if marks and (body := self._questions(opcode, marks, audience)):
                return Content(opcode, 0, body)
        body = self._updates(neighbor.updates, audience) if neighbor.updates else b""
        if neighbor.owed_end_of_table and not neighbor.updates:
            neighbor.owed_end_of_table = False
            return Content(Opcode.UPDATE, END_OF_TABLE, body)
        return Content(Opcode.UPDATE, 0, body) if body else None

    def multicast(self) -> Content | None:
        link = self._link
        if body := self._questions(Opcode.QUERY, link.queries, link.adjacent):
            return Content(Opcode.QUERY, 0, body)
        body = self._updates(link.updates, link.adjacent)
        return Content(Opcode.UPDATE, 0, body) if body else None

    def _is_poisoned(self, route: Route) -> bool:
        """RFC 7868 5.4.2."""
        link = self._link
        return link.settings.split_horizon and any(each.link is link for each in route.forwarders)

    def _is_hidden(self, route: Route) -> bool:
        stub = self._link.settings.stub
        if not stub:
            return False
        return (
            not route.local or ("redistributed" if route.advert.origin.exterior else "connected") not in stub
        )

    def _statement(self, route: Route) -> Advert:
        return (
            route.advert.withdrawn() if self._is_poisoned(route) or self._is_hidden(route) else route.advert
        )

    def _answers(self, opcode: Opcode, asked: dict[Prefix, Advert], neighbor: Neighbor) -> bytes:
        def answer(prefix: Prefix) -> Advert:
            route = self._routes.get(prefix)
            return self._statement(route) if route else asked[prefix].withdrawn()

        return self._fill(opcode, asked, (neighbor,), answer)

    def _questions(self, opcode: Opcode, marks: dict[Prefix, None], audience: Sequence[Neighbor]) -> bytes:
        def question(prefix: Prefix) -> Advert | None:
            route = self._routes.get(prefix)
            if route and route.computation and any(each in route.computation.awaited for each in audience):
                return self._statement(route)
            return None

        return self._fill(opcode, marks, audience, question)

    def _updates(self, marks: dict[Prefix, None], audience: Sequence[Neighbor]) -> bytes:
        def news(prefix: Prefix) -> Advert | None:
            route = self._routes.get(prefix)
            if route and route.computation:  # RFC 7868 3.5 (7); it is marked again when it turns passive
                return None
            told = [neighbor.told.get(prefix) for neighbor in audience]
            if route is None or self._is_hidden(route):
                believed = next((advert for advert in told if advert and advert.reachable), None)
                if believed is None:
                    for neighbor in audience:
                        neighbor.told.pop(prefix, None)
                return believed.withdrawn() if believed else None
            if self._is_poisoned(route):
                needed = any(advert and advert.reachable for advert in told)
                customary = None in told and not any(neighbor.misreads_poison for neighbor in audience)
                return route.advert.withdrawn() if needed or customary else None
            return None if all(advert == route.advert for advert in told) else route.advert

        return self._fill(Opcode.UPDATE, marks, audience, news)

    def _fill(
        self,
        opcode: Opcode,
        marks: dict[Prefix, Any],
        audience: Sequence[Neighbor],
        say: Callable[[Prefix], Advert | None],
    ) -> bytes:
        """Take from `marks` what fits in one packet."""
        link = self._link
        room = link.interface.mtu - link.ip_header_size - HEADER.size
        room -= authentication.LONGEST_TLV if link.settings.keys else 0
        wide = all(neighbor.wide for neighbor in audience)
        body, taken = bytearray(), []
        for prefix in marks:
            if advert := say(prefix):
                route = self._routes.get(prefix)
                flags = ACTIVE if route and route.computation else 0
                tlv = encode_tlv(to_wire(prefix, advert, wide, flags))
                if body and len(body) + len(tlv) > room:
                    break
                body += tlv
                if opcode not in (Opcode.SIA_QUERY, Opcode.SIA_REPLY):  # these change no table
                    for neighbor in audience:
                        if route:
                            neighbor.told[prefix] = advert
                        else:
                            neighbor.told.pop(prefix, None)
            taken.append(prefix)
        for prefix in taken:
            del marks[prefix]
        return bytes(body)
