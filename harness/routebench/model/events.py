"""Plans events: finds their targets, spells out `every`, and checks their order."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import assert_never, get_args

from routebench.model import limits
from routebench.model.layers import check_ends, for_end, select
from routebench.model.links import impair
from routebench.model.plan import Event, Impairment, LinkEvent, LinkPlan, RouterAction, RouterEvent
from routebench.model.schema import EventSpec
from routebench.model.topology import unknown_router
from routebench.record.timeline import RouterState
from routerd.core.settings import Place, SettingError, suggest

_SET_KEYS = ("rate", "loss", "delay", "jitter", "cost")
_WAYS_OUT = {
    "failed": "only 'recover' may follow 'fail'",
    "stopped": "only 'start' or 'fail' may follow 'stop'",
}
_WAYS_IN = {
    "recover": "put a 'fail' before it",
    "start": "put a 'stop' before it, or for a late start write routers: {NAME: {start: 20s}}",
}
Target = str | tuple[LinkPlan, ...]


class EventPlanner:
    """Takes events in order of time, since a `set` builds on the values before it."""

    def __init__(self, starts: Mapping[str, float], links: Sequence[LinkPlan]) -> None:
        self._starts = starts
        self._by_label: dict[str, list[LinkPlan]] = {}
        self._by_ends: dict[frozenset[str], list[LinkPlan]] = {}
        for link in links:
            self._by_label.setdefault(link.label, []).append(link)
            self._by_ends.setdefault(frozenset(port.router for port in link.ports), []).append(link)
        self.egress: dict[int, Impairment] = {}  # what earlier events set, by port index

    def targets(self, spec: EventSpec, place: Place) -> Sequence[Target]:
        kind, other = ("router", "link") if spec.do in get_args(RouterAction) else ("link", "router")
        if getattr(spec, kind) is None or getattr(spec, other) is not None:
            example = "router: r1" if kind == "router" else "link: [r1, r2]"
            raise SettingError(
                (*place, "do"), f"{spec.do!r} happens to a {kind}; write {example} and no {other}"
            )
        given = [key for key in _SET_KEYS if getattr(spec, key) not in (None, {})]
        if spec.do == "set" and not given:
            raise SettingError((*place, "do"), f"'set' needs a value; add one of {', '.join(_SET_KEYS)}")
        if spec.do != "set" and given:
            raise SettingError((*place, given[0]), f"{given[0]!r} goes with 'do: set'; give it its own event")
        if spec.router:
            names = (name for word in spec.router for name in select(word, self._starts, (*place, "router")))
            return list(dict.fromkeys(names))
        targets = [self._links(target, (*place, "link")) for target in spec.link or ()]
        ends = {port.router: None for links in targets for link in links for port in link.ports}
        check_ends(spec, place, ends, self._starts)
        return targets

    def _links(self, target: str | tuple[str, ...], place: Place) -> tuple[LinkPlan, ...]:
        if isinstance(target, str):
            found = self._by_label.get(target, [])
            if len(found) != 1:
                hint = (
                    ""
                    if found or not self._by_label
                    else f", or its name: {suggest(target, list(self._by_label)[:50])}"
                )
                problem = f"{'more than one' if found else 'no'} link is named {target!r}"
                raise SettingError(place, f"{problem}; give its ends, like [r1, r2]{hint}")
            return tuple(found)
        for name in target:
            if name not in self._starts:
                raise unknown_router(name, self._starts, place)
        if frozenset(target) in self._by_ends:
            return tuple(self._by_ends[frozenset(target)])
        lan = next((links[0] for ends, links in self._by_ends.items() if ends > set(target)), None)
        hint = f"for their LAN, list all its ends or write link: {lan.label}" if lan else "check the topology"
        raise SettingError(place, f"no link has just the ends {', '.join(target)}; {hint}")

    def event(self, spec: EventSpec, target: Target, at: float, place: Place) -> Event:
        if isinstance(target, str):
            return RouterEvent(at, spec.do, target)
        egress = {}
        for port in (port for link in target for port in link.ports if spec.do == "set"):
            values = for_end([(place, spec)], port.router, self._starts).values
            if not values.keys().isdisjoint(("rate", "loss", "delay", "jitter")):
                egress[port.index] = impair(self.egress.get(port.index, port.egress), values, place)
        self.egress.update(egress)
        label = target[0].label if len(target) == 1 else "-".join(port.router for port in target[0].ports)
        return LinkEvent(at, spec.do, label, tuple(link.id for link in target), egress, spec.cost)


def _times(spec: EventSpec, duration: float, place: Place) -> Iterator[float]:
    late = f"the run ends at {duration:g}s; move this before the end, or raise duration"
    if spec.at >= duration:
        raise SettingError((*place, "at"), f"{spec.at:g}s is too late: {late}")
    if spec.until is not None:
        if spec.every is None:
            raise SettingError((*place, "until"), "'until' ends a repetition; add 'every', or a second event")
        if spec.until > duration:
            raise SettingError((*place, "until"), f"{spec.until:g}s is too late: {late}")
        if spec.until < spec.at:
            raise SettingError((*place, "until"), "'until' comes before 'at'; make it later")
    yield spec.at
    last, count = duration if spec.until is None else spec.until, 1
    while spec.every and (at := round(spec.at + count * spec.every, 9)) <= last and at < duration:
        yield at
        count += 1


def plan_events(
    specs: Sequence[EventSpec],
    starts: Mapping[str, float],
    links: Sequence[LinkPlan],
    duration: float,
    warn: Callable[[Place, str], None],
) -> tuple[Event, ...]:
    """Events at the same time keep the order of the file."""
    planner = EventPlanner(starts, links)
    due: list[tuple[float, EventSpec, Target, Place]] = []
    for index, spec in enumerate(specs):
        place = ("events", index)
        targets = planner.targets(spec, place)
        for at in _times(spec, duration, place):
            due += [(at, spec, target, place) for target in targets]
            if len(due) > limits.EVENTS:
                raise SettingError(
                    place, f"more events than the limit of {limits.EVENTS:,}; repeat less often"
                )
    due.sort(key=lambda entry: entry[0])
    placed = [(planner.event(spec, target, at, place), place) for at, spec, target, place in due]
    _check_routers(((event, place) for event, place in placed if isinstance(event, RouterEvent)), starts)
    _check_links(((event, place) for event, place in placed if isinstance(event, LinkEvent)), warn)
    return tuple(event for event, _ in placed)


def _router_step(action: RouterAction) -> tuple[tuple[RouterState, ...], RouterState]:
    """The states that the action may come from, and the state that it leaves."""
    match action:
        case "fail":
            return ("running", "stopped"), "failed"
        case "recover":
            return ("failed",), "running"
        case "stop":
            return ("running",), "stopped"
        case "start":
            return ("stopped",), "running"
        case "restart":
            return ("running",), "running"
        case _:
            assert_never(action)


def _check_routers(events: Iterable[tuple[RouterEvent, Place]], starts: Mapping[str, float]) -> None:
    states = dict.fromkeys(starts, "running")
    for event, place in events:
        name, state = event.target, states[event.target]
        if event.at < starts[name]:
            raise SettingError(
                place, f"{name!r} only starts at {starts[name]:g}s; move the event, or its start"
            )
        allowed, states[name] = _router_step(event.action)
        if state not in allowed:
            fix = _WAYS_OUT.get(state) or _WAYS_IN[event.action]
            raise SettingError(
                place, f"{name!r} cannot {event.action} at {event.at:g}s, when it is {state}; {fix}"
            )


def _check_links(events: Iterable[tuple[LinkEvent, Place]], warn: Callable[[Place, str], None]) -> None:
    states: dict[int, str] = {}
    warned = set()
    for event, place in events:
        if event.action == "set":
            continue
        if all(states.get(link, "up") == event.action for link in event.links) and place not in warned:
            warn(place, f"{event.action!r} at {event.at:g}s changes nothing: {event.target} is so already")
            warned.add(place)
        states.update(dict.fromkeys(event.links, event.action))
