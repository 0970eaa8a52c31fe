"""Makes repeats sample the phase between the events and each router's periodic timers.

Routers that start together send their hellos together, so an event at a fixed time would meet the same
point of the period in every repeat. Events stay where they are written; each router's timers move instead.
A built-in router begins a new period shortly before an event, which leaves its start-up as it was. Another
router's timers cannot be reached, so it starts late by a part of its period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from random import Random

from routebench.model.implementations import BUILTIN
from routebench.model.plan import LinkEvent, Plan, RouterPlan
from routebench.model.protocols import OTHER
from routerd.sections import read_settings

AS_STARTED_SEED = 1  # the default seed keeps the phase that the start gives, so one run is just as written
_STRATA = 10
_UNKNOWN_PERIOD_S = 10.0  # OSPF's usual hello
# After fewer periods an extra hello might hurry the convergence of the event before.
PERIODS_BETWEEN_EVENTS = 4
_SHARE_OF_START_UP = 1 / 3


def _period(router: RouterPlan) -> float:
    """The longest of its intervals between hellos or regular updates."""
    if router.own:
        return router.own.period_s
    config, periods = router.config, []
    protocol: str = config.protocol
    for interface in {repr(each.settings): each for each in config.interfaces if not each.passive}.values():
        settings = read_settings(config, protocol, interface)
        if protocol == "bgp":
            periods.append(settings.keepalive_interval())
        elif protocol == OTHER:
            periods.append(settings.hold)  # its hellos, whatever their period, come more often than that
        else:
            periods.append(settings.update if protocol == "rip" else settings.hello)
    return max(periods, default=_UNKNOWN_PERIOD_S)


def longest_stagger(plan: Plan) -> float:
    """By how much the phase may have put off a router's start."""
    shifted = plan.events and plan.seed != AS_STARTED_SEED
    return max((_period(each) for each in plan.routers if shifted and each.impl != BUILTIN), default=0.0)


def _share(seed: int, router: RouterPlan, moment: int) -> float:
    """From 0 to 1, and independent between routers. Each ten seeds in a row cover the tenths once each."""
    block, place = divmod(seed - 1, _STRATA)
    random = Random(f"phase/{block}/{router.number}/{moment}")
    tenth = random.sample(range(_STRATA), _STRATA)[place]
    return (tenth + [random.random() for _ in range(_STRATA)][place]) / _STRATA


class Phases:
    """For all the seeds of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._moments = sorted({event.at for event in plan.events})
        self._periods = {router.name: _period(router) for router in plan.routers if self._moments}

    def _later_moments(self, router: RouterPlan) -> Sequence[float]:
        return [moment for moment in self._moments if moment >= router.start]

    def _longest_delay(self, router: RouterPlan) -> float:
        """A late start must leave most of the time before the first event, and before traffic begins."""
        moments = self._later_moments(router)
        if not moments:
            return 0.0
        traffic = [flow.start for flow in self._plan.flows if not flow.probe and flow.start >= router.start]
        return min(
            self._periods[router.name], (min([moments[0], *traffic]) - router.start) * _SHARE_OF_START_UP
        )

    def warnings(self) -> list[str]:
        for router in self._plan.routers:
            if router.impl != BUILTIN and self._later_moments(router):
                period, delay = self._periods[router.name], self._longest_delay(router)
                if delay < period:
                    needed = router.start + period / _SHARE_OF_START_UP
                    return [
                        f"repeats sample only {delay:.3g}s of {router.name}'s period of {period:g}s; "
                        f"begin events and traffic at {needed:g}s or later, or write phase: fixed"
                    ]
        return list(islice(self._tied_to_an_event(), 1))

    def _tied_to_an_event(self) -> Iterator[str]:
        """An interface that regains its carrier starts its hellos afresh, at the same time in every seed."""
        down: set[int] = set()
        came_up: dict[int, float] = {}
        for event in sorted(self._plan.events, key=lambda event: event.at):
            if not isinstance(event, LinkEvent):
                continue
            for link in event.links:
                if event.action in ("down", "shutdown"):
                    down.add(link)
                elif event.action == "up" and link in down:
                    down.remove(link)
                    came_up[link] = event.at
                elif event.action == "blackhole" and link in came_up:
                    ends = {port.router for port in self._plan.links[link].ports}
                    routers = (router for router in self._plan.routers if router.name in ends)
                    if not all(self._is_drawn_again(each, came_up[link], event.at) for each in routers):
                        yield (
                            f"{event.target} came up at {came_up[link]:g}s, so its black hole "
                            f"at {event.at:g}s may meet much the same phase in every repeat, "
                            "and its interval be too narrow; sweep its time, or give it a scenario of its own"
                        )

    def _is_drawn_again(self, router: RouterPlan, since: float, until: float) -> bool:
        between = pairwise(moment for moment in self._moments if since <= moment <= until)
        needed = PERIODS_BETWEEN_EVENTS * self._periods[router.name]
        return router.impl == BUILTIN and any(later - earlier >= needed for earlier, later in between)

    def routers(self, seed: int) -> tuple[RouterPlan, ...]:
        if seed == AS_STARTED_SEED or not self._moments:
            return self._plan.routers
        return tuple(self._shifted(router, seed) for router in self._plan.routers)

    def _shifted(self, router: RouterPlan, seed: int) -> RouterPlan:
        if router.impl != BUILTIN:
            return replace(
                router, start=round(router.start + _share(seed, router, 0) * self._longest_delay(router), 6)
            )
        period, times = self._periods[router.name], []
        for number, (previous, moment) in enumerate(pairwise([router.start, *self._later_moments(router)])):
            if number == 0 or moment - previous >= PERIODS_BETWEEN_EVENTS * period:
                at = moment - _share(seed, router, number) * period
                times += [at] if at > previous else []
        return replace(router, new_periods=tuple(times))
