"""LSAs that reach MaxAge, and their removal (RFC 2328 14, RFC 1793 2.3). Two timers serve the database."""

from __future__ import annotations

from typing import TYPE_CHECKING

from routerd.ospf.area import rules_out_do_not_age
from routerd.ospf.database import Store
from routerd.ospf.lsa import MAX_AGE, Lsa, LsaKey

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_SWEEP_INTERVAL = 1.0  # the least time between two passes over LSAs
_LINGER = 2.0  # a flushed LSA stays this long, to turn away late copies of its predecessor
_ORPHAN_CHECK_INTERVAL = 300.0


class Aging:
    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self._flushed: dict[tuple[Store, LsaKey], Lsa] = {}
        self._unreachable_since: dict[tuple[Store, int], float] = {}
        self._expiry_timer = engine.timer(self._expire)
        self._removal_timer = engine.timer(self._remove)

    def installed(self, store: Store, lsa: Lsa) -> None:
        if not lsa.flushed:
            self._look_again(lsa)
            return
        self._flushed[store, lsa.key] = lsa
        if not self._removal_timer.running:
            self._removal_timer.start(_SWEEP_INTERVAL)

    def _look_again(self, lsa: Lsa) -> None:
        now = self._engine.clock.now
        at = now + _ORPHAN_CHECK_INTERVAL if lsa.do_not_age else lsa.expires_at
        if at < self._expiry_timer.deadline:
            self._expiry_timer.start_at(max(at, min(now + _SWEEP_INTERVAL, self._expiry_timer.deadline)))

    def _expire(self) -> None:
        engine, now = self._engine, self._engine.clock.now
        earlier, self._unreachable_since = self._unreachable_since, {}
        unwelcome = any(rules_out_do_not_age(lsa) for _, lsa in engine.database)
        for store, lsa in engine.database:
            if lsa.flushed:
                continue
            expires_at = lsa.expires_at
            if lsa.do_not_age and not self._reaches(store, lsa.router):
                since = self._unreachable_since[store, lsa.router] = earlier.get((store, lsa.router), now)
                expires_at = max(since, lsa.installed_at) + MAX_AGE
                if unwelcome:  # RFC 1793 2.5; a router within reach replaces its own
                    expires_at = now
            if expires_at > now:
                self._look_again(lsa)
                continue
            flushed = lsa.at_max_age(now)
            engine.flooding.install(store, flushed)
            if lsa.router == engine.router_id:
                engine.originator.take_back(store, flushed)

    def _reaches(self, store: Store, router: int) -> bool:
        engine = self._engine
        areas = [store.owner] if store.scope == "area" else engine.areas
        return router == engine.router_id or any(engine.routing.reaches(area, router) for area in areas)

    def _remove(self) -> None:
        engine = self._engine
        for (store, key), lsa in list(self._flushed.items()):
            if store.lsas.get(key) is not lsa:
                del self._flushed[store, key]
            elif (
                engine.clock.now >= lsa.installed_at + _LINGER
                and not engine.forming.neighbors
                and not self._awaits_acknowledgement(store, key)
            ):
                del self._flushed[store, key]
                engine.database.remove(store, key)
                engine.originator.removed(store, key)
        if self._flushed:
            self._removal_timer.start(_SWEEP_INTERVAL)

    def _awaits_acknowledgement(self, store: Store, key: LsaKey) -> bool:
        return any(
            key in neighbor.retransmitter.unacknowledged
            for interface in self._engine.flooding.interfaces_of(store)
            for neighbor in interface.neighbors.values()
        )
