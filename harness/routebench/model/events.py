"""Plans events: finds their targets, spells out `every`, and checks their order."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import assert_never, get_args

from routebench.model import limits
from routebench.model.conditions import Conditions
from routebench.model.faults import Faults
from routebench.model.layers import check_ends, for_end, select
from routebench.model.links import impair
from routebench.model.plan import (
    Event,
    ExternalsAction,
    ExternalsEvent,
    Impairment,
    LinkAction,
    LinkEvent,
    LinkPlan,
    RouterAction,
    RouterEvent,
    RouterPlan,
)
from routebench.model.schema import IPV6_LEAST_MTU, EventSpec
from routebench.model.topology import unknown_router
from routebench.record.timeline import RouterState
from routerd.core.settings import Place, SettingError, suggest

_SET_KEYS = ("rate", "loss", "delay", "jitter", "cost", "mtu")
_COUNTERPARTS = {  # of an action on a link, for a router; and the other way round
    "down": "fail (or stop, for a clean one)",
    "blackhole": "fail",
    "shutdown": "stop",
    "up": "recover (or start, after a stop)",
    "fail": "down (or blackhole, for a silent one)",
    "stop": "down",
    "recover": "up",
    "start": "up",
}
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

    def __init__(self, routers: Sequence[RouterPlan], links: Sequence[LinkPlan]) -> None:
        self._routers = {router.name: router for router in routers}
        self._starts = {router.name: router.start for router in routers}
        self._nodes = self._starts | {port.router: 0.0 for link in links for port in link.ports}  # hosts too
        self._by_label: dict[str, list[LinkPlan]] = {}
        self._by_ends: dict[frozenset[str], list[LinkPlan]] = {}
        for link in links:
            self._by_label.setdefault(link.label, []).append(link)
            self._by_ends.setdefault(frozenset(port.router for port in link.ports), []).append(link)
        self.egress: dict[int, Impairment] = {}  # what earlier events set, by port index

    def targets(self, spec: EventSpec, place: Place) -> Sequence[Target]:
        kind, other = ("link", "router") if spec.do in get_args(LinkAction) else ("router", "link")
        if getattr(spec, kind) is None or getattr(spec, other) is not None:
            example = "router: r1" if kind == "router" else "link: [r1, r2]"
            fix = f"write {example} and no {other}"
            if getattr(spec, kind) is None and getattr(spec, other) and spec.do in _COUNTERPARTS:
                fix = f"for a {other}, write do: {_COUNTERPARTS[spec.do]}"
                fix += "; for one of its ends, write router: r1" if other == "link" else ""
            raise SettingError((*place, "do"), f"{spec.do!r} happens to a {kind}; {fix}")
        given = [key for key in _SET_KEYS if getattr(spec, key) not in (None, {})]
        if spec.do == "set" and not given:
            raise SettingError((*place, "do"), f"'set' needs a value; add one of {', '.join(_SET_KEYS)}")
        if spec.do != "set" and given:
            raise SettingError((*place, given[0]), f"{given[0]!r} goes with 'do: set'; give it its own event")
        _check_port_keys(spec, place)
        for name in spec.router or ():
            if name in self._nodes and name not in self._routers:
                raise SettingError((*place, "router"), f"{name!r} is a host; name a router, or cut its link")
        if spec.router:
            names = (name for word in spec.router for name in select(word, self._starts, (*place, "router")))
            routers = list(dict.fromkeys(names))
            return self._announcers(routers, spec, place) if spec.do in get_args(ExternalsAction) else routers
        targets = [self._links(target, (*place, "link")) for target in spec.link or ()]
        ends = {port.router: None for links in targets for link in links for port in link.ports}
        check_ends(spec, place, ends, self._starts)
        for link in (link for links in targets for link in links):
            self._check_port(spec, link, place)
        return targets

    def _announcers(self, names: list[str], spec: EventSpec, place: Place) -> list[str]:
        """`all` stands for those that have externals."""
        having = [name for name in names if self._routers[name].config.externals]
        if not having or (having != names and "all" not in (spec.router or ())):
            name = next(name for name in names if name not in having)
            fix = f"write routers: {{{name}: {{externals: 1}}}}"
            fix = "its own configuration decides what it announces" if self._routers[name].own else fix
            problem = f"{name!r} has no externals to {spec.do}; {fix}"
            raise SettingError((*place, "router"), problem)
        return having

    def _check_port(self, spec: EventSpec, link: LinkPlan, place: Place) -> None:
        ends = [port.router for port in link.ports]
        for key, name in (("end", spec.end), ("from", spec.sender)):
            if name is not None and name not in ends:
                problem = f"{name!r} is not an end of {link.label}; choose from {', '.join(ends)}"
                raise SettingError((*place, key), problem)
        if spec.end and not link.lan and spec.do in ("down", "blackhole"):
            fix = "do: shutdown" if spec.do == "down" else f"from: {spec.end}"
            problem = f"{link.label} is no LAN, so this cuts both ends; remove 'end', or write {fix}"
            raise SettingError((*place, "end"), problem)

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
            if name not in self._nodes:
                raise unknown_router(name, self._nodes, place)
        if frozenset(target) in self._by_ends:
            return tuple(self._by_ends[frozenset(target)])
        lan = next((links[0] for ends, links in self._by_ends.items() if ends > set(target)), None)
        hint = f"for their LAN, list all its ends or write link: {lan.label}" if lan else "check the topology"
        raise SettingError(place, f"no link has just the ends {', '.join(target)}; {hint}")

    def event(self, spec: EventSpec, target: Target, at: float, place: Place) -> Event:
        if isinstance(target, str):
            kind = ExternalsEvent if spec.do in get_args(ExternalsAction) else RouterEvent
            return kind(at, spec.do, target)
        egress, mtus = {}, {}
        for port in (port for link in target for port in link.ports if spec.do == "set"):
            values = for_end([(place, spec)], port.router, self._starts).values
            if not values.keys().isdisjoint(("rate", "loss", "delay", "jitter")):
                egress[port.index] = impair(self.egress.get(port.index, port.egress), values, place)
            if "mtu" in values:
                if port.link_local and values["mtu"] < IPV6_LEAST_MTU:
                    problem = f"IPv6 needs an MTU of {IPV6_LEAST_MTU} or more; raise it"
                    raise SettingError((*place, "mtu"), problem)
                mtus[port.index] = values["mtu"]
        self.egress.update(egress)
        label = target[0].label if len(target) == 1 else "-".join(port.router for port in target[0].ports)
        if spec.end or spec.sender:
            label += f" at {spec.end}" if spec.end else f" from {spec.sender}"
        links = tuple(link.id for link in target)
        return LinkEvent(at, spec.do, label, links, egress, spec.cost, mtus, spec.end, spec.sender)


def _check_port_keys(spec: EventSpec, place: Place) -> None:
    if spec.end and spec.sender:
        raise SettingError((*place, "from"), "'end' cuts a port both ways and 'from' one way; keep one")
    if spec.sender and spec.do not in ("blackhole", "up"):
        fix = f"write loss: {{{spec.sender}: 10%}}" if spec.do == "set" else "remove it"
        raise SettingError((*place, "from"), f"'from' goes with 'do: blackhole' or 'up'; {fix}")
    if spec.end and spec.do not in ("down", "blackhole", "up", "shutdown"):
        fix = f"give values end by end, like mtu: {{{spec.end}: 1400}}" if spec.do == "set" else "remove it"
        raise SettingError((*place, "end"), f"'end' goes with down, blackhole, shutdown or up; {fix}")
    if spec.do == "shutdown" and not spec.end:
        raise SettingError((*place, "do"), "'shutdown' disables one interface; name its router, like end: r1")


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
    routers: Sequence[RouterPlan],
    links: Sequence[LinkPlan],
    duration: float,
    warn: Callable[[Place, str], None],
) -> tuple[Event, ...]:
    """Events at the same time keep the order of the file."""
    planner = EventPlanner(routers, links)
    starts = {router.name: router.start for router in routers}
    due: list[tuple[float, EventSpec, Target, Place]] = []
    faults: list[SettingError] = []
    for index, spec in enumerate(specs):
        place = ("events", index)
        try:
            targets, times = planner.targets(spec, place), _times(spec, duration, place)
            first = next(times)
        except SettingError as fault:
            faults.append(fault)
            continue
        for at in chain([first], times):
            due += [(at, spec, target, place) for target in targets]
            if len(due) > limits.EVENTS:
                raise SettingError(
                    place, f"more events than the limit of {limits.EVENTS:,}; repeat less often"
                )
    if faults:
        raise Faults(faults)
    due.sort(key=lambda entry: entry[0])
    placed = [(planner.event(spec, target, at, place), place) for at, spec, target, place in due]
    _check_routers(((event, place) for event, place in placed if isinstance(event, RouterEvent)), starts)
    _warn_of_idle_events(placed, links, warn)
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


def _warn_of_idle_events(
    events: Iterable[tuple[Event, Place]], links: Sequence[LinkPlan], warn: Callable[[Place, str], None]
) -> None:
    conditions, warned = Conditions(links, {}), set()
    externals: dict[str, ExternalsAction] = {}
    for event, place in events:
        idle = False
        if isinstance(event, LinkEvent) and event.action != "set":
            idle = not conditions.apply(event).any_effect
        elif isinstance(event, ExternalsEvent):
            idle = externals.get(event.target, "announce") == event.action
            externals[event.target] = event.action
        if idle and place not in warned:
            warn(place, f"{event.action!r} at {event.at:g}s changes nothing: {event.target} is so already")
            warned.add(place)
