"""Graceful restart (RFC 3623, RFC 5187)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import ceil
from typing import TYPE_CHECKING

from routerd.core.engine import Row
from routerd.core.timers import Timer
from routerd.ospf import lsa_body, lsa_v2, lsa_v3
from routerd.ospf.interface import OspfInterface
from routerd.ospf.lsa import Lsa, LsaKey, dotted
from routerd.ospf.lsa_body import GraceBody, LinkBody, NetworkBody, OpaqueBody, RouterBody
from routerd.ospf.neighbor import Neighbor
from routerd.ospf.states import State

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_SOFTWARE_RESTART = 1
# A stopping router cannot wait out RxmtInterval: it offers its grace-LSAs this often, and this far apart.
_GRACE_OFFERS, _GRACE_OFFER_GAP = 6, 0.5
_LONGEST_GRACE = 1800


def _grace_key(interface: OspfInterface) -> LsaKey:
    engine = interface.engine
    if engine.version == 2:
        return lsa_v2.OPAQUE_LINK, lsa_v2.GRACE_ID, engine.router_id
    return lsa_v3.GRACE, interface.id, engine.router_id


def _is_topology(lsa: Lsa) -> bool:
    return not isinstance(lsa.body, GraceBody | OpaqueBody | LinkBody)


class Restarter:
    """RFC 3623 2."""

    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self.restarting = False
        self.saved: Row | None = None
        self._expected: list[tuple[int, int, bool]] = []  # interface ID, router ID, and whether adjacent
        self._grace_timer = engine.timer(lambda: self._finish("grace period expired"))
        self._offers_left = 0
        self._offer_timer = engine.clock.timer(self._offer_again)

    def announce(self) -> bool:
        """RFC 3623 2.1. False if there is nobody to ask for help."""
        engine, period = self._engine, self._engine.settings.graceful_restart.period
        neighbors = [neighbor for neighbor in engine.neighbors() if neighbor.state >= State.TWO_WAY]
        if self.restarting or not any(neighbor.adjacent for neighbor in neighbors):
            return False
        self.saved = {
            "until": engine.clock.now + period,
            "neighbors": [[each.interface.id, each.router_id, each.adjacent] for each in neighbors],
        }
        engine.originator.paused = True
        for interface in dict.fromkeys(neighbor.interface for neighbor in neighbors):
            body = GraceBody(
                ceil(period), _SOFTWARE_RESTART, interface.source if engine.version == 2 else None
            )
            engine.originator.originate_now(interface.store, *_grace_key(interface)[:2], body)
        self._offers_left = _GRACE_OFFERS
        self._offer_timer.start(_GRACE_OFFER_GAP)
        return True

    def _unacknowledged(self) -> Iterator[tuple[Neighbor, Lsa]]:
        for neighbor in self._engine.neighbors():
            if lsa := neighbor.retransmitter.unacknowledged.get(_grace_key(neighbor.interface)):
                yield neighbor, lsa

    def _offer_again(self) -> None:
        self._offers_left -= 1
        if self._offers_left:
            self._offer_timer.start(_GRACE_OFFER_GAP)
            for neighbor, lsa in self._unacknowledged():
                neighbor.interface.outbox.send_directly([lsa], neighbor)

    @property
    def awaits_acknowledgement(self) -> bool:
        return self._offers_left > 0 and any(self._unacknowledged())

    def begin(self, saved: Row | None) -> bool:
        """False if this start is not a graceful one."""
        engine = self._engine
        if (
            not saved
            or not engine.settings.graceful_restart.enabled
            or saved.get("until", 0) <= engine.clock.now
        ):
            return False
        self.restarting = engine.originator.paused = True
        self._expected = [(interface, router, adjacent) for interface, router, adjacent in saved["neighbors"]]
        self._grace_timer.start_at(saved["until"])
        engine.routing.hold()
        engine.context.note("graceful_restart", phase="begun")
        return True

    def settle(self) -> None:
        """RFC 3623 2.2."""
        engine, complete = self._engine, True
        for interface_id, router_id, adjacent in self._expected:
            interface = engine.interfaces.get(interface_id)
            if interface is None:
                # A virtual link is not missed: it comes up only once the routes are computed.
                if interface_id not in engine.virtual_link_ids.values():
                    self._finish("interface down")
                    return
                complete = False
                continue
            neighbor = next(
                (each for each in interface.neighbors.values() if each.router_id == router_id), None
            )
            if neighbor is None or neighbor.state < (State.FULL if adjacent else State.TWO_WAY):
                complete = False
            if adjacent and self._has_let_go(interface, router_id, neighbor):
                self._finish(f"{dotted(router_id)} is not helping")
                return
        if complete:
            self._finish("completed")

    def _router_lsa(self, interface: OspfInterface, router_id: int) -> Lsa | None:
        key = (lsa_v2.ROUTER, router_id) if self._engine.version == 2 else (lsa_v3.ROUTER, 0)
        return interface.area.store.lsas.get((*key, router_id))

    def _has_let_go(self, interface: OspfInterface, router_id: int, neighbor: Neighbor | None) -> bool:
        """RFC 3623 2.2 (2): the database no longer shows the adjacency."""
        engine = self._engine
        if neighbor and neighbor.adjacent and self._router_lsa(interface, engine.router_id) is None:
            return not interface.virtual_link  # nobody else may hold our backbone LSA
        lsa = self._router_lsa(interface, router_id)
        if lsa is None or not isinstance(lsa.body, RouterBody):
            return False
        if lsa.flushed:
            return True
        if not interface.multi_access:
            return not any(
                link.kind != lsa_body.STUB and link.id == engine.router_id for link in lsa.body.links
            )
        if neighbor is None or not neighbor.adjacent:
            return False
        designated = neighbor.candidate.designated  # our own election may not have heard everyone yet
        if neighbor.identity != designated:
            return not any(link.kind == lsa_body.TRANSIT and link.id == designated for link in lsa.body.links)
        key = (
            (lsa_v2.NETWORK, neighbor.identity)
            if engine.version == 2
            else (lsa_v3.NETWORK, neighbor.interface_id)
        )
        network = interface.area.store.lsas.get((*key, router_id))
        return not (
            network and isinstance(network.body, NetworkBody) and engine.router_id in network.body.routers
        )

    def _finish(self, outcome: str) -> None:
        """RFC 3623 2.3."""
        engine = self._engine
        self.cancel()
        engine.context.note("graceful_restart", phase="ended", outcome=outcome)
        engine.describe_topology()
        if len(engine.attached) > 1:  # or the summaries of a half-learnt network would go out
            engine.routing.compute()
        engine.originator.resume()
        engine.routing.release()
        engine.originator.flush_unwanted()

    def cancel(self) -> None:
        self.restarting = False
        self._grace_timer.stop()


class Helper:
    """RFC 3623 3."""

    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self._settings = engine.settings.graceful_restart
        self.helping: dict[Neighbor, Timer] = {}

    def link_lsa_received(self, interface: OspfInterface, lsa: Lsa) -> None:
        if lsa.type != lsa_v3.GRACE and (lsa.type, lsa.id) != (lsa_v2.OPAQUE_LINK, lsa_v2.GRACE_ID):
            return
        neighbor = next((each for each in interface.neighbors.values() if each.router_id == lsa.router), None)
        if neighbor is None:
            return
        period = min(lsa.body.period, _LONGEST_GRACE) if isinstance(lsa.body, GraceBody) else 0
        left = period - lsa.first_age
        if left <= 0:
            self._stop_helping(neighbor, "restart ended")
        elif neighbor.helped:
            self.helping[neighbor].start(left)
        elif self._may_help(neighbor):
            timer = self._engine.timer(lambda: self._stop_helping(neighbor, "grace period expired"))
            timer.start(left)
            self.helping[neighbor] = timer
            neighbor.helped, neighbor.usual_hello = True, None
            self._note(neighbor, phase="begun")

    def _may_help(self, neighbor: Neighbor) -> bool:
        """RFC 3623 3.1. Also a 2-Way neighbour, whose loss would take the routes through it away."""
        if not self._settings.helper or self._engine.restarter.restarting:
            return False
        if neighbor.state not in (State.FULL, State.TWO_WAY):
            return False
        unheard = neighbor.retransmitter.unacknowledged.values()
        return not (
            self._settings.strict_lsa_checking and any(lsa.is_news and _is_topology(lsa) for lsa in unheard)
        )

    def database_changed(self, lsa: Lsa, interfaces: list[OspfInterface], sender: Neighbor | None) -> None:
        """RFC 3623 3.2 (3). The helping ends by its timer, since an LSA is being installed just now."""
        if not self._settings.strict_lsa_checking or not _is_topology(lsa):
            return
        for neighbor, timer in self.helping.items():
            if neighbor.interface in interfaces and neighbor is not sender:
                timer.callback = self._engine.settling(
                    partial(self._stop_helping, neighbor, "topology changed")
                )
                timer.start(0)

    def release(self, neighbor: Neighbor, outcome: str) -> None:
        if timer := self.helping.pop(neighbor, None):
            timer.stop()
            neighbor.helped = False
            self._note(neighbor, phase="ended", outcome=outcome)

    def _stop_helping(self, neighbor: Neighbor, outcome: str) -> None:
        if not neighbor.helped:
            return
        self.release(neighbor, outcome)
        if neighbor.inactivity.running:
            neighbor.publish(outcome)
            neighbor.interface.neighbor_changed()
        else:
            neighbor.kill(outcome)

    def _note(self, neighbor: Neighbor, **fields: str) -> None:
        names = {"interface": neighbor.interface.name, "neighbor": dotted(neighbor.router_id)}
        self._engine.context.note("graceful_helper", **names, **fields)
