"""Scenario -> plans: one for each point of the sweep, protocol, implementation and seed, in that nesting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast, get_args

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.clocks import check_clock
from routebench.model.description_file import check_description, check_names, protocols_of, with_description
from routebench.model.document import Where, adopt, message_at, native, placed_in
from routebench.model.events import EventPlanner, plan_events
from routebench.model.fitting import fit_to_protocol
from routebench.model.flows import plan_flows
from routebench.model.implementations import BUILTIN, IMPLEMENTATIONS, default_implementation
from routebench.model.links import plan_links
from routebench.model.obstacles import find_obstacles
from routebench.model.overrides import Assignment
from routebench.model.own.planning import as_written, with_own_nodes
from routebench.model.phase import AS_STARTED_SEED, Phases
from routebench.model.plan import BackendName, Event, LinkEvent, Plan, RouterPlan
from routebench.model.protocols import OTHER, PROTOCOLS
from routebench.model.routers import Draft, check_types_of_service, draft_routers, validate
from routebench.model.scenario import Point, Scenario
from routebench.model.schema import FORMAT, EventSpec, parse
from routebench.model.stretches import with_stretches
from routerd.core.settings import SettingError, redact, suggest


def plan_runs(
    scenario: Scenario,
    *,
    protocols: Sequence[str] | None = None,
    impls: Sequence[str] | None = None,
    backend: str = "netns",
    seed: int | None = None,
    repeat: int | None = None,
    speedup: float | None = None,
    clock: str | None = None,
    pcap: bool = False,
    allow_commands: bool = False,
) -> list[Plan]:
    """An argument that is not None wins over the scenario's key. Every run is checked first."""
    if backend not in get_args(BackendName):
        raise InputError(f"--backend: unknown backend {backend!r}; {suggest(backend, get_args(BackendName))}")
    given = {
        "protocol": protocols or None,
        "impl": impls or None,
        "seed": seed,
        "repeat": repeat,
        "speedup": speedup,
        "clock": clock,
    }
    flags = [
        Assignment((key,), adopt(value, Where(f"--{key}")), Where(f"--{key}"))
        for key, value in given.items()
        if value is not None
    ]
    plans: list[Plan] = []
    passed: set[str] = set()
    points = _points_within_limits(scenario, flags)
    for point in points:
        with placed_in(point.data):
            own = with_own_nodes(point)
            drafted = _plan_point(scenario, own, cast(BackendName, backend), pcap, passed)
            planned = (with_stretches(own, as_written(own, plan)) for plan in drafted)
            firsts = [replace(fit_to_protocol(plan), allow_commands=allow_commands) for plan in planned]
            for first in firsts:
                check_clock(first)
            externals = sum(len(router.config.externals) for router in firsts[0].routers)
            _check_parts(len(firsts[0].events) + len(firsts[0].flows) + externals, len(points))
        plans += [run for plan in firsts for run in _repeats(point, _with_obstacles(point, plan))]
    return plans


def _with_obstacles(point: Point, plan: Plan) -> Plan:
    obstacles = find_obstacles(plan)
    untold = [each for each in obstacles if not any(each in warning for warning in plan.warnings)]
    warnings = [message_at(point.data, (), f"with {plan.protocol}, {each}") for each in untold]
    return replace(plan, obstacles=obstacles, warnings=(*plan.warnings, *warnings))


def _repeats(point: Point, plan: Plan) -> Iterator[Plan]:
    spec = point.spec
    seeds = range(spec.seed, spec.seed + spec.repeat)
    phases = Phases(plan) if spec.phase == "sampled" and list(seeds) != [AS_STARTED_SEED] else None
    if phases and spec.repeat > 1:
        warnings = [message_at(point.data, ("repeat",), each) for each in phases.warnings()]
        plan = replace(plan, warnings=(*plan.warnings, *warnings))
    for seed in seeds:
        routers = phases.routers(seed) if phases else plan.routers
        yield replace(plan, seed=seed, routers=routers, resolved={**plan.resolved, "seed": seed})


def _points_within_limits(scenario: Scenario, flags: Sequence[Assignment]) -> list[Point]:
    """Counts before anything is planned, so that the refusal is quick."""
    points, runs = [], 0
    for point in scenario.points(flags):
        spec, topology = point.spec, point.topology.spec
        runs += len(spec.protocol) * len(spec.impl) * spec.repeat
        network = len(topology.routers) + sum(len(link.ends) for link in topology.links)
        written = len(spec.events) + len(spec.traffic) + len(spec.probes)
        with placed_in(point.data):
            _check_parts(max(network, written), scenario.count_points(flags))
            if runs > limits.RUNS:
                place = ("repeat" if spec.repeat > 1 else "sweep",)
                raise SettingError(
                    place, f"more runs than the limit of {limits.RUNS:,}; sweep or repeat less"
                )
        points.append(point)
    return points


def _check_parts(parts: int, points: int) -> None:
    if points > (most := limits.SWEPT_PARTS // max(parts, 1)):
        problem = f"{points:,} points are over the limit of {most:,} for a lab of this size; split the sweep"
        raise SettingError(("sweep",), problem)


def _plan_point(
    scenario: Scenario, point: Point, backend: BackendName, pcap: bool, passed: set[str]
) -> Iterator[Plan]:
    spec = point.spec
    if backend == "sim" and spec.keep_awake:
        raise SettingError(("keep_awake",), "the simulator waits for no core; remove keep_awake")
    if backend == "sim" and spec.speedup != 1:
        raise SettingError(
            ("speedup",), "the simulator runs in virtual time already; use --speedup 1, or none"
        )
    links, ends = plan_links(point)
    flows = plan_flows(point)
    drafts = draft_routers(point, ends, {name for flow in flows for name in (flow.source, flow.target)})
    events = plan_events(spec.events, [draft.plan for draft in drafts], links, spec.duration, point.warn)
    quiet_window = spec.quiet_window or (10.0 if spec.profile == "default" else 3.0)
    if len(spec.impl) > 1 and all("impl" in draft.layers.values for draft in drafts):
        raise SettingError(("impl",), "every router has an impl of its own; remove those, or this list")
    _check_sizes(point, drafts)
    link_events = [event for event in events if isinstance(event, LinkEvent)]
    new_costs = sorted({(link, event.cost) for event in link_events if event.cost for link in event.links})
    written = redact(
        native({key: value for key, value in point.data.items() if key not in ("sweep", "repeat")})
    )
    check_names(point)
    for protocol in protocols_of(scenario, point):
        check_types_of_service(drafts, protocol, spec.family)
        for impl in spec.impl if "impl" in spec.model_fields_set else [default_implementation(protocol)]:
            routers = tuple(
                draft.plan if draft.plan.own else with_description(point, draft, draft.finish(protocol, impl))
                for draft in drafts
            )
            for draft, router in zip(drafts, routers, strict=True):
                if router.own:
                    continue
                _check_support(point, draft, router, backend)
                validate(point, draft, router.config, passed)
                _check_new_costs(point, draft, router, new_costs, passed)
            present = {router.impl for router in routers}
            chosen = {"protocol": protocol, "impl": impl, "family": spec.family, "profile": spec.profile}
            yield Plan(
                scenario=scenario.name,
                protocol=protocol,
                impl="+".join(
                    name for name in dict.fromkeys([*IMPLEMENTATIONS, *sorted(present)]) if name in present
                ),
                backend=backend,
                family=spec.family,
                profile=spec.profile,
                seed=spec.seed,
                duration=spec.duration,
                quiet_window=quiet_window,
                routers=routers,
                links=links,
                events=events,
                flows=flows,
                speedup=spec.speedup,
                pcap=pcap,
                static_neighbors=spec.static_neighbors,
                keep_awake=spec.keep_awake,
                clock=spec.clock,
                swept=point.swept,
                resolved={
                    **written,
                    **chosen,
                    "format": FORMAT,
                    "name": scenario.name,
                    "quiet_window": f"{quiet_window}s",
                },
                warnings=tuple(dict.fromkeys(point.warnings)),
            )


def _check_new_costs(
    point: Point, draft: Draft, router: RouterPlan, costs: Sequence[tuple[int, int]], passed: set[str]
) -> None:
    """A cost that an event sets must suit the protocol, like one in the topology."""
    names = {port.link: port.name for port in router.ports}
    for name, cost in ((names[link], cost) for link, cost in costs if link in names):
        interfaces = tuple(
            replace(one, cost=cost) if one.name == name else one for one in router.config.interfaces
        )
        try:
            validate(point, draft, replace(router.config, interfaces=interfaces), passed)
        except SettingError as error:
            index = next(index for index, spec in enumerate(point.spec.events) if spec.cost == cost)
            raise SettingError(("events", index, "cost"), error.problem) from None


def _check_support(point: Point, draft: Draft, router: RouterPlan, backend: BackendName) -> None:
    spec, impl = point.spec, router.impl
    protocol = router.config.protocol
    if spec.family not in (families := PROTOCOLS[protocol].families):
        raise SettingError(
            ("family",),
            f"{protocol} has no {spec.family.replace('ip', 'IP')} form; "
            f"use family: {families[0]}, or leave {protocol} out",
        )
    place = draft.layers.places.get("impl", ("impl",))
    if router.description:
        check_description(router.description, point, protocol, backend, place)
        return
    if protocol == OTHER:
        raise SettingError(place, f"only a described daemon speaks {OTHER}; give its file with --impl")
    speaks = IMPLEMENTATIONS[impl].speaks
    spoken = speaks[spec.family]
    if protocol not in spoken:
        other_family = "".join(f"set family: {family}, " for family in speaks if protocol in speaks[family])
        others = [name for name, each in IMPLEMENTATIONS.items() if protocol in each.speaks[spec.family]]
        raise SettingError(
            place,
            f"{impl} has no {protocol} on {spec.family}; {other_family}use --protocol {','.join(spoken)}, "
            f"or run {protocol} on its own with --impl {others[0]}",
        )
    if impl == BUILTIN:
        return
    ours = default_implementation(protocol) == BUILTIN
    instead = "--impl builtin" if ours else f"leave out {protocol}, which has no built-in router"
    if backend == "sim":
        raise SettingError(place, f"{impl} needs a kernel; use --backend netns, or {instead}")
    if spec.speedup != 1:
        raise SettingError(("speedup",), f"{impl} runs in real time only; use --speedup 1, or {instead}")


def _check_sizes(point: Point, drafts: Sequence[Draft]) -> None:
    """Stations do not fragment, so a packet that fits no link would be counted as lost."""
    mtus = [port.mtu for draft in drafts for port in draft.plan.ports]
    for index, traffic in enumerate(point.spec.traffic if mtus else ()):
        place = ("traffic", index, "size")
        if traffic.size > max(mtus):
            raise SettingError(place, f"{traffic.size} bytes fit no link; use size: {max(mtus)} or less")
        if traffic.size > min(mtus):
            point.warn(place, f"{traffic.size} bytes do not fit every link; {min(mtus)} would")


def plan_event(plan: Plan, event: Mapping[str, Any], at: float, earlier: Sequence[Event] = ()) -> Event:
    """One event, written as in a scenario but with no time.

    A `set` builds on the plan's events up to `at` and on `earlier`, those that the caller applied by hand.
    """
    data = adopt({**event, "at": "0s"}, Where("event"))
    with placed_in(data):
        spec = parse(EventSpec, data)
        if spec.every or spec.until is not None:
            raise SettingError((), "'every' and 'until' belong in a scenario; apply each event in turn")
        planner = EventPlanner(plan.routers, plan.links)
        for past in sorted([*plan.events, *earlier], key=lambda past: past.at):
            if isinstance(past, LinkEvent) and past.at <= at:
                planner.egress.update(past.egress)
        targets = planner.targets(spec, ())
        if len(targets) > 1:
            raise SettingError((), "this names several targets; apply one event for each")
        return planner.event(spec, targets[0], at, ())
