"""Decides which event owns each change, and whether its convergence is finished.

docs/metrics.md has the rules. A timeline that tells of no timers is judged by what its tables show alone.
"""

from math import ceil, inf

from routebench.analysis.chance import Chance, Side
from routebench.analysis.convergence import Aftermath, EventOutcome
from routebench.analysis.detours import find_detour
from routebench.analysis.forwarding import Forwarding, describe_faults
from routebench.analysis.network import End
from routebench.analysis.overlap import Overlap, Share
from routebench.analysis.progress import Progress
from routebench.analysis.timers import timers_of
from routebench.record.empties import MIXED, UNFINISHED
from routebench.record.reader import Record

_MOST_WARNINGS = 3
_SPREAD_OF_A_FLAP_S = 1.0
_RUN_ENDED = "the run ended"
_WITHOUT_CARRIER = ("down", "shutdown")


class Attribution:
    """Each method is called before the judge is given the same record."""

    def __init__(self, header: Record, forwarding: Forwarding) -> None:
        self._header, self._forwarding = header, forwarding
        self._timers = timers = timers_of(header)
        self._wait = max(timers["hold"], timers["forming"]) + timers["spread"] if timers else inf
        self._chance = Chance(header, forwarding)
        self._progress = Progress(header, forwarding, self._chance)
        self.overlap = Overlap(forwarding, carries_over=bool(timers))
        self._changed_at = 0.0  # when an event last took effect
        self.moments: list[Aftermath] = []  # those of events
        self.owner: Aftermath | None = None  # of the changes now
        self._calm_since = inf  # with forwarding correct, and no route changed
        self._looked_at = -inf  # the last calm in which the owner was found unfinished
        self._detour_of_start_up: tuple[float, bool] | None = None  # in the calm that began then
        self.unfinished = False  # waiting longer may yet give the last owner its figure
        self.start_up_cut_short: str | None = None  # why the last start has no figure
        self._warnings: list[str] = []
        self._was_correct = False
        self._explained_until = 0.0  # the deadline of the latest event or start
        self._unprovoked: str | None = None

    @property
    def warnings(self) -> list[str]:
        more = len(self._warnings) - _MOST_WARNINGS
        told = self._warnings[:_MOST_WARNINGS] + [f"and {more} more such events"] * (more > 0)
        return [*told, self._unprovoked] if self._unprovoked else told

    def _new(self, now: float) -> Aftermath:
        return Aftermath(now, Share(self._forwarding), deadline=now + self._wait)

    def start(self, now: float, router: str) -> None:
        """A router's first start."""
        self._explained_until = now + self._wait
        owner = self.owner
        if owner is None or (owner.events and owner.events[0].at_s < self._header["starts"][router]):
            self._hand_over(now, owner := self._new(now), "a router started")
        elif not owner.events:
            owner.began, owner.deadline = now, now + self._wait
        owner.links.update(self._forwarding.network.links_of[router])
        for link in self._forwarding.network.links_of[router]:
            self._chance.disturb(now, link)

    def event(self, now: float, record: Record) -> None:
        """An event owns nothing until it is seen to change the network."""
        self._explained_until = now + self._wait
        if not self.moments or self.moments[-1].events[0].at_s != record["at"]:
            self.moments.append(self._new(now))
        moment = self.moments[-1]
        moment.events.append(EventOutcome(record["at"], record["event"], record["target"], now))
        unrecorded = self._header.get("unrecorded")
        if record["event"] == "restart":
            moment.restarted.add(record["target"])
            links = self._forwarding.network.links_of.get(record["target"], [])
            moment.switched.update(self._side(link, record["target"]) for link in links)
            self._take_effect(now, links, True)
        elif unrecorded is None or record["at"] in unrecorded:
            links = [link for at, link in self._header.get("upsets", ()) if at == record["at"]]
            moment.strained.update(links)
            self._take_effect(now, links, False)
        elif moment is not self.owner:
            moment.losses.add_cut_off(self._forwarding.cut_off())
            moment.close(now, converged=True)

    def network_change(self, now: float, record: Record) -> None:
        if not self.moments:
            return
        network, moment, disturbs = self._forwarding.network, self.moments[-1], True
        if record["kind"] == "port":
            old = network.ends[record["link"]][record["router"]]
            new = old.updated(record)
            disturbs = (old.sends, old.state, old.mtu) != (new.sends, new.state, new.mtu)
            self._change_port(moment, record["link"], record["router"], old, new)
        elif record["kind"] == "externals":
            moment.routers.add(record["router"])
        elif record["kind"] == "router":
            name = record["router"]
            moment.switched.update(self._side(link, name) for link in network.links_of[name])
        self._take_effect(now, network.links_touched_by(record), disturbs)

    def _side(self, link: int, router: str) -> tuple[int, str | None]:
        return link, router if len(self._forwarding.network.ends[link]) > 2 else None

    def _change_port(self, moment: Aftermath, link: int, router: str, old: End, new: End) -> None:
        ends = self._forwarding.network.ends[link]
        if self._chance.is_worse(old, new):
            moment.worsened.add(link)
        if old.loss < new.loss < 1 or (new.rate or inf) < (old.rate or inf) or old.mtu != new.mtu:
            strained = self._chance.is_strained((ends | {router: new}).values())
            (moment.strained.add if strained else moment.strained.discard)(link)
        # To silence what is silent already starts no timer afresh.
        side = self._side(link, router)
        worked = old.sends if side[1] else all(end.sends for end in ends.values())
        carrier_changed = (old.state in _WITHOUT_CARRIER) != (new.state in _WITHOUT_CARRIER)
        if carrier_changed or (old.sends != new.sends and (new.sends or worked)):
            moment.switched.add(side)

    def network_changed(self, record: Record) -> None:
        """Unlike the others, after the judge has the record."""
        if record["kind"] == "port":
            self._chance.look_at(record["link"])

    def _take_effect(self, now: float, links: list[int], disturbs: bool) -> None:
        moment = self.moments[-1]
        if moment is not self.owner:
            moment.ended, moment.losses = None, Share(self._forwarding)
            for event in moment.events:
                event.convergence_s = None
            self._hand_over(now, moment, "the next event came")
        moment.links.update(links)
        self._changed_at = now
        self._progress.before_a_change(links)
        self._calm_since = now if self._timers else inf
        for link in links:
            (self._chance.disturb if disturbs else self._chance.touch)(now, link)

    def _hand_over(self, now: float, successor: Aftermath, why: str) -> None:
        earlier = self.owner
        if earlier and self._close(now, why):
            successor.earlier = earlier
        elif earlier and earlier.earlier and not self._is_finished(earlier.earlier, now):
            successor.earlier = earlier.earlier
        self.owner, self.unfinished = successor, False
        self.overlap.hand_over(successor.losses)

    def note(self, now: float, record: Record) -> None:
        if side := self._chance.note(record):
            self._flap(now, side)
        if self.owner:
            self.owner.note(record)

    def route(self, now: float, record: Record) -> None:
        if side := self._chance.route(record):
            # This route need not be the first that the flap changed.
            last = self.owner.last_change if self.owner else None
            self._flap(now, side, may_have_begun=last is not None and now - last < _SPREAD_OF_A_FLAP_S)

    def route_changed(self, now: float, record: Record) -> None:
        """Unlike the others, after the judge has the record."""
        self._progress.route(record)
        self._calm_since = now
        if self.owner:
            self.owner.route_changed(now, record["router"])
            if self.owner.events and self._timers and not self.owner.doubt:
                hidden = self._hidden_fault(self.owner, now - self._timers["hold"], record)
                self.owner.doubt, self.owner.mixed_harm = hidden, self.owner.mixed_harm or hidden
            if self.owner.earlier and self._leads_into_fault(self.owner, record):
                self.owner.losses.in_doubt_from = min(self.owner.losses.in_doubt_from, now)

    def _leads_into_fault(self, owner: Aftermath, route: Record) -> bool:
        """If so, the later event may lengthen what the earlier one began."""
        passes = self._forwarding.network.passes
        return any(
            link in owner.links and far and not passes(link, route["router"], far)
            for link, far, *_ in route["via"]
        )

    def _hidden_fault(self, owner: Aftermath, since: float, route: Record) -> str | None:
        """A silent fault on a spare link changes no route, until a later event moves routes onto it."""
        for link, far, *_ in route["via"]:
            recent = link not in owner.links and self._chance.touched.get(link, -inf) > since
            if recent and far and not self._forwarding.network.passes(link, route["router"], far):
                return (
                    f"routes moved onto {self._header['links'][link]['label']} before its fault was noticed"
                )
        return None

    def _flap(self, now: float, side: Side, may_have_begun: bool = False) -> None:
        owner, link = self.owner, side[0]
        if not owner or not owner.events or owner.doubt or not self._timers:
            return
        if link in owner.strained:
            owner.worsened.add(link)
        if link in owner.worsened:
            if side in self._chance.dropped:
                return
        elif not may_have_begun and self._is_finished(owner, now):
            self._close(now, "")
            return
        owner.doubt = (
            f"an adjacency on {self._header['links'][link]['label']} flapped by chance at {now:.6g}s"
        )

    def _is_finished(self, owner: Aftermath, now: float) -> bool:
        if not self._forwarding.verdict().correct:
            return False
        return not self._timers or now >= owner.deadline or not self._progress.still_to_come(owner, now)

    def _watch_for_unprovoked_fault(self, now: float, correct: bool) -> None:
        """FRR and BIRD do not tell when their timers run late, so this is the only sign of a starved one."""
        began, self._was_correct = self._was_correct and not correct, correct
        if began and now > self._explained_until and not (self._chance.has_a_cause or self._unprovoked):
            self._unprovoked = (
                f"at {now:.6g}s {describe_faults(self._forwarding.faults())}, with no recent event and no "
                "lossy link to explain it, and the figures include that; a daemon that is short of CPU can "
                "lose a healthy neighbour, which --clock virtual rules out"
            )

    def elapse(self, start: float, end: float, correct: bool) -> None:
        """Where routes may change by chance, an event lets go as soon as it is known to be finished."""
        self._watch_for_unprovoked_fault(start, correct)
        owner = self.owner
        self.overlap.elapse(start, end, not owner or (owner.last_change or 0.0) <= self._changed_at)
        if not owner or not owner.events:
            return
        if not correct:
            self._calm_since = end
            return
        noisy = self._chance.possible if self._timers else self._header["noisy"]
        calm_at = self._calm_since + self._header["quiet_window"]
        if not noisy or end < calm_at or owner.worsened:
            return
        if not self._timers or end >= owner.deadline:
            self._close(max(start, calm_at, min(owner.deadline, end) if self._timers else 0.0), "")
        elif self._chance.likely and self._looked_at != self._calm_since:
            self._looked_at = self._calm_since
            if self._is_finished(owner, end):
                self._close(end, "")

    def start_up_goes_on(self, until: float) -> bool:
        """Whether a pause, with forwarding correct, is only a wait for paths that are still to come."""
        owner = self.owner
        if not owner or owner.events or until >= owner.deadline or self._chance.dropped:
            return False
        if not self._detour_of_start_up or self._detour_of_start_up[0] != self._calm_since:
            self._detour_of_start_up = self._calm_since, bool(find_detour(self._header, self._forwarding))
        return self._detour_of_start_up[1]

    def finish(self, now: float) -> None:
        if self.owner:
            self.unfinished = self._close(now, _RUN_ENDED)
        for moment in self.moments:
            moment.count_losses()
            if moment.mixed_harm:
                self._warnings.append(f"{moment} has no outage_s: {moment.mixed_harm}")

    def _tell_harm_apart(self, owner: Aftermath, earlier: Aftermath | None) -> None:
        if owner.losses.beside:
            of_events = {moment.losses for moment in self.moments}
            if not of_events.issuperset(owner.losses.beside):
                owner.mixed_harm = "delivery was already lost, by a start or by chance"
        while earlier:
            if owner.losses.in_doubt_from < earlier.deadline:
                owner.mixed_harm = f"its losses cannot be told from those of {earlier}"
                earlier.mixed_harm = f"its losses cannot be told from those of {owner}"
            earlier = earlier.earlier

    def _close(self, now: float, why: str) -> bool:
        """Whether the owner's changes may still be coming."""
        owner, forwarding = self.owner, self._forwarding
        assert owner
        self.owner = None
        if not why:  # it lets go with no successor
            self.overlap.hand_over(Share(forwarding))
        correct = forwarding.verdict().correct
        owner.losses.add_cut_off(forwarding.cut_off())
        earlier = owner.earlier
        if earlier and owner.replaces(earlier):
            earlier = earlier.earlier
        owner.earlier = earlier if earlier and now < earlier.deadline else None
        sign = None
        if self._timers and now < owner.deadline and why:
            sign = (
                self._progress.still_to_come(owner, now) if correct else describe_faults(forwarding.faults())
            )
        if sign and owner.events:
            owner.taken_up = set(filter(self._progress.is_taken_up, owner.links))
        if not owner.events:
            detour = find_detour(self._header, forwarding) if sign and correct else None
            self.start_up_cut_short = detour and self._too_soon(why, detour)
            if earlier and earlier.events:
                self._warnings.append(
                    f"a router started before {earlier} had finished, so stabilization_s may include it"
                )
            return sign is not None
        self._tell_harm_apart(owner, earlier)
        owner.why_empty = empty = self._why_empty(owner, earlier, sign, why)
        if empty and (correct or sign or owner.doubt or owner.worsened):
            owner.kind_of_empty = UNFINISHED if sign and not owner.doubt else MIXED
        if not empty and not correct and self._timers and why != _RUN_ENDED:  # there `reason` tells
            owner.why_empty = empty = f"when {why}, still {describe_faults(forwarding.faults())}"
        owner.close(now, converged=correct and not empty)
        if empty:
            self._warnings.append(f"{owner} has no convergence_s: {empty}")
        return sign is not None

    def _too_soon(self, why: str, sign: str) -> str:
        return f"{why} before it had finished: {sign}, so leave up to {ceil(self._wait)}s after it"

    def _why_empty(
        self, owner: Aftermath, earlier: Aftermath | None, sign: str | None, why: str
    ) -> str | None:
        last = owner.last_change
        if owner.doubt:
            return f"{owner.doubt}, and its changes and outage cannot be told from the event's"
        if owner.worsened and last is not None and last > owner.deadline:
            return f"routes changed by chance as late as {last:.6g}s, on a link that it made worse"
        if sign:
            return self._too_soon(why, sign)
        if earlier and last is not None and last <= earlier.deadline:
            return (
                f"{earlier} had not finished, and their changes cannot be told apart; "
                f"leave up to {ceil(self._wait)}s between them"
            )
        return None

    def detour_at_the_end(self) -> str | None:
        """Forwarding must be correct. An adjacency that chance has taken away explains a detour."""
        return None if self._chance.dropped else find_detour(self._header, self._forwarding)
