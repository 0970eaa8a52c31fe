"""When this router's LSAs go out: throttling, refresh, sequence numbers, and taking back older ones.

RFC 2328 12.4, 12.1.6, 13.4 and 14.1; RFC 4136 for DoNotAge.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import count
from math import ceil, inf
from typing import TYPE_CHECKING

from routerd.ospf import lsa_v2
from routerd.ospf.area import DC_BIT, E_BIT, T_BIT, rules_out_do_not_age
from routerd.ospf.database import Store
from routerd.ospf.lsa import DO_NOT_AGE, INITIAL_SEQUENCE, MAX_SEQUENCE, Lsa, LsaKey, build_lsa
from routerd.ospf.lsa_body import BORDER, Body, GraceBody, RouterBody

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_UNUSED_SEQUENCE = INITIAL_SEQUENCE - 1
_TAKE_BACK_INTERVAL = 1.0  # two routers with one ID fight no faster than this, whatever the throttle


@dataclass(eq=False, slots=True)
class _Own:
    store: Store
    key: LsaKey
    body: Body | None = None  # None: no longer wanted
    sequence: int = _UNUSED_SEQUENCE
    originated_at: float = -inf
    taken_back_at: float = -inf
    hold: float = 0.0
    refresh_at: float = -inf  # from then on a new instance goes out even if it says the same
    due: float = inf
    changing: bool = False  # `due` is the throttle's


class Originator:
    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self._settings = engine.settings
        self._clock = engine.clock
        self._own: dict[tuple[Store, LsaKey], _Own] = {}
        self._agenda: list[tuple[float, int, _Own]] = []
        self._order = count()
        self._timer = engine.clock.timer(engine.settle)
        self._routers_that_age = 0  # router-LSAs without the DC bit
        self._border_routers = 0
        self.paused = False  # by a graceful restart

    def is_own(self, lsa: Lsa) -> bool:
        """RFC 2328 13.4."""
        engine = self._engine
        if lsa.version == 2 and lsa.type == lsa_v2.NETWORK and lsa.router != engine.router_id:
            return any(each.multi_access and each.link_data == lsa.id for each in engine.interfaces.values())
        return lsa.router == engine.router_id

    def _record(self, store: Store, key: LsaKey) -> _Own:
        own = self._own.get((store, key))
        if own is None:
            own = self._own[store, key] = _Own(store, key)
        return own

    def want(self, store: Store, ls_type: int, ls_id: int, body: Body | None) -> None:
        """Have the LSA say this, as soon as the throttle allows. None flushes it."""
        own = self._record(store, (ls_type, ls_id, self._engine.router_id))
        if own.body == body:
            return
        own.body = body
        if body is not None:
            self._throttle(own)
        elif not self.paused:
            self._flush(store, own.key)
            self._schedule(own, self._clock.now + 2 * self._settings.lsa_throttle.max)

    def originate_now(self, store: Store, ls_type: int, ls_id: int, body: Body) -> None:
        own = self._record(store, (ls_type, ls_id, self._engine.router_id))
        own.body, own.refresh_at = body, -inf
        self._originate(own)

    def take_back(self, store: Store, lsa: Lsa) -> None:
        """RFC 2328 13.4: the network held a newer instance than ours, and it is now in the database."""
        own, now = self._own.get((store, lsa.key)), self._clock.now
        if own and own.body is not None:
            own.refresh_at = -inf
            self._throttle(own, earliest=own.taken_back_at + _TAKE_BACK_INTERVAL)
            own.taken_back_at = now
        elif not self.paused:
            self._flush(store, lsa.key)

    def removed(self, store: Store, key: LsaKey) -> None:
        """A flushed LSA left the database, which is what a wrapping sequence number waits for."""
        if own := self._own.get((store, key)):
            self._throttle(own)

    def forget(self, store: Store) -> None:
        """The store's link is gone."""
        for own in [own for own in self._own.values() if own.store is store]:
            own.due = inf
            del self._own[store, own.key]

    def resume(self) -> None:
        self.paused = False
        for own in list(self._own.values()):
            if own.body is not None:
                own.refresh_at = -inf
                self._originate(own)

    def flush_unwanted(self) -> None:
        for store, lsa in self._engine.database:
            own = self._own.get((store, lsa.key))
            if self.is_own(lsa) and (own is None or own.body is None):
                self._flush(store, lsa.key)

    def flush_all(self) -> None:
        self._own.clear()
        self.flush_unwanted()
        self.paused = True

    def _flush(self, store: Store, key: LsaKey) -> None:
        held = store.lsas.get(key)
        if held and not held.flushed:
            self._engine.flooding.install(store, held.at_max_age(self._clock.now))

    def _throttle(self, own: _Own, earliest: float = -inf) -> None:
        if own.changing:
            return
        throttle, now = self._settings.lsa_throttle, self._clock.now
        if now - own.originated_at >= 2 * throttle.max:
            own.hold = 0.0
        self._schedule(own, max(now + throttle.start, own.originated_at + own.hold, earliest))
        own.changing = True

    def _schedule(self, own: _Own, at: float) -> None:
        own.due, own.changing = at, False
        if at != inf:
            heapq.heappush(self._agenda, (at, next(self._order), own))

    def settle(self) -> None:
        agenda = self._agenda
        if self.paused:
            return
        while agenda and agenda[0][0] <= self._clock.now:
            at, _, own = heapq.heappop(agenda)
            if own.due == at:
                self._originate(own)
        if agenda and agenda[0][0] != self._timer.deadline:
            self._timer.start_at(agenda[0][0])

    def _originate(self, own: _Own) -> None:
        engine, now, throttle = self._engine, self._clock.now, self._settings.lsa_throttle
        held = own.store.lsas.get(own.key)
        self._schedule(own, inf)
        if own.body is None:
            if held is None:
                del self._own[own.store, own.key]
            return
        if held is None or held.flushed or held.body != own.body or now >= own.refresh_at:
            if held and held.sequence == MAX_SEQUENCE:  # RFC 2328 12.1.6
                own.sequence = _UNUSED_SEQUENCE
                self._flush(own.store, own.key)
                return
            last = _UNUSED_SEQUENCE if own.sequence == MAX_SEQUENCE else own.sequence
            own.sequence = max(last, held.sequence if held else last) + 1
            ageless = self._may_stop_aging(own)
            options, age = self._options(own.store), DO_NOT_AGE if ageless else 0
            lsa = build_lsa(engine.version, own.key, own.sequence, own.body, now, options, age)
            own.originated_at, own.refresh_at = now, self._refresh_time(ageless)
            own.hold = min(2 * own.hold, throttle.max) or throttle.hold
            engine.context.counters["originated_lsas"] += 1
            engine.flooding.install(own.store, lsa)
        self._schedule(own, own.refresh_at)

    def _options(self, store: Store) -> int:
        if store.scope == "as":
            return E_BIT | DC_BIT | (T_BIT if self._engine.context.config.types_of_service else 0)
        engine = self._engine
        area = engine.areas[store.owner] if store.scope == "area" else engine.interfaces[store.owner].area
        return area.lsa_options

    def _refresh_time(self, ageless: bool) -> float:
        settings = self._settings
        at = self._clock.now + ((settings.forced_refresh or inf) if ageless else settings.refresh)
        if settings.group_pacing and at != inf:
            return ceil(at / settings.group_pacing) * settings.group_pacing
        return at

    def _may_stop_aging(self, own: _Own) -> bool:
        """RFC 1793 2.5. Beyond a border router there may be routers that we cannot see."""
        if not self._settings.do_not_age or self._routers_that_age or isinstance(own.body, GraceBody):
            return False
        return own.store.scope != "as" or not self._border_routers

    def database_changed(self, before: Lsa | None, after: Lsa | None) -> None:
        """With `do_not_age`: keep count of the routers that rule it out."""
        obstacles = bool(self._routers_that_age), bool(self._border_routers)
        for lsa, step in ((before, -1), (after, 1)):
            if lsa and isinstance(lsa.body, RouterBody):
                self._routers_that_age += step if rules_out_do_not_age(lsa) else 0
                self._border_routers += step if lsa.body.flags & BORDER else 0
        if obstacles == (bool(self._routers_that_age), bool(self._border_routers)):
            return
        for own in self._own.values():
            held = own.store.lsas.get(own.key)
            if held and held.do_not_age and not self._may_stop_aging(own):
                own.refresh_at = -inf
                self._throttle(own)
