"""The obstacles of RIP, EIGRP, dopt and Babel."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

from routebench.model.obstacles.lab import End, Graph, Lab, Stage, distances, pieces
from routebench.model.plan import RouterPlan
from routebench.model.settings import babel
from routerd.rip.settings import MAX_METRIC
from routerd.sections import is_switched_on


def _most_hops(graph: Graph) -> dict[str, int]:
    """For each router, a bound on its hops to any other: by way of one router in the middle of its piece.

    It spares a large lab a search from every router.
    """
    by_hops = {name: [(neighbor, 1) for neighbor, _ in edges] for name, edges in graph.items()}
    bounds: dict[str, int] = {}
    for piece in pieces(by_hops):
        from_edge = list(distances(by_hops, piece[-1]))
        hops = distances(by_hops, from_edge[len(from_edge) // 2])
        radius = max(hops.values())
        bounds |= {name: count + radius for name, count in hops.items()}
    return bounds


def _too_far(
    graph: Graph, first: Callable[[str], int], limit: Callable[[str], int]
) -> Iterator[tuple[str, str, int]]:
    """One origin, a router that its routes do not reach, and how far that is."""
    longest_step = max((cost for edges in graph.values() for _, cost in edges), default=0)
    least_limit = min(map(limit, graph), default=0)
    most_hops = _most_hops(graph)
    for origin in graph:
        if first(origin) + longest_step * most_hops[origin] > least_limit:
            for name, distance in distances(graph, origin).items():
                if name != origin and first(origin) + distance > limit(name):
                    yield origin, name, first(origin) + distance
                    return


def of_rip(lab: Lab) -> Iterator[str]:
    routers = lab.plan.router
    announcers = Counter(each.prefix for router in lab.plan.routers for each in router.config.externals)

    def highest_own_metric(router: RouterPlan) -> int:
        alone = (each.metric or 1 for each in router.config.externals if announcers[each.prefix] == 1)
        return max([router.config.interfaces[0].cost or 1, *alone])

    first = {router.name: highest_own_metric(router) for router in lab.plan.routers}

    def hop_count(stage: Stage) -> Iterator[str]:
        graph = lab.graph(stage, lambda end: stage.cost(end) or 1)
        for origin, name, _ in _too_far(graph, first.__getitem__, lambda _: MAX_METRIC):
            yield f"a route of {origin} reaches {name} with a hop count of 16 or more, RIP's infinity"

    def one_way(stage: Stage) -> Iterator[str]:
        for link, one, other in lab.pairs():
            for mute, heard in ((one, other), (other, one)):
                hears = stage.conditions.port(mute.port).state == "up" and mute.name not in stage.absent
                watched = is_switched_on(routers[mute.name].config, "bfd", mute.interface)
                if hears and stage.sends(heard) and not stage.sends(mute) and not watched:
                    yield f"{link.label} loses all that {mute.name} sends, and RIP takes it for whole"

    yield from lab.at_either_stage(hop_count)
    yield from lab.at_either_stage(one_way)
    yield from _outlasted(lab, "update", "timeout")


def _outlasted(lab: Lab, period: str, hold: str) -> Iterator[str]:
    for link, one, other in lab.pairs():
        for sender, hearer in ((one, other), (other, one)):
            every, patience = getattr(sender.settings, period), getattr(hearer.settings, hold)
            if every >= patience:
                yield (
                    f"on {link.label}, {hearer.name} has {hold} {patience:g}s, "
                    f"and {sender.name} has {period} {every:g}s, so its routes keep running out"
                )


def of_eigrp(lab: Lab) -> Iterator[str]:
    yield from lab.disagreements("the AS number", lambda end: end.settings.autonomous_system)
    yield from lab.disagreements("the set of K values", lambda end: end.settings.k_values)
    settings = {router.name: lab.settings(router) for router in lab.plan.routers}
    stubs = frozenset(name for name, own in settings.items() if own.stub)
    for router in (each for each in lab.plan.routers if each.name in stubs):
        options = settings[router.name].stub
        if "connected" not in options:
            yield f"{router.name} is a stub without 'connected', so it does not announce its own networks"
        if router.config.externals and "redistributed" not in options:
            yield f"{router.name} is a stub without 'redistributed', so it does not announce its externals"

    def reach(stage: Stage) -> Iterator[str]:
        graph = lab.graph(stage)
        for origin, name, hops in _too_far(graph, lambda _: 0, lambda name: settings[name].max_hops):
            yield f"{origin} is {hops} hops from {name}, over its max_hops of {settings[name].max_hops}"
        for origin in graph if stubs else ():
            reached = distances(graph, origin, stubs)
            if beyond := [name for name in distances(graph, origin) if name not in reached]:
                yield f"every path from {origin} to {beyond[0]} crosses a stub, which passes no routes on"
                return

    yield from lab.at_either_stage(reach)


def of_babel(lab: Lab) -> Iterator[str]:
    def metric(stage: Stage) -> Iterator[str]:
        graph = lab.graph(stage, lambda end: stage.cost(end) or 1)
        for origin, name, total in _too_far(graph, lambda _: 0, lambda _: babel.INFINITY - 1):
            yield f"the path between {origin} and {name} costs {total}, which Babel takes for infinite"

    return lab.at_either_stage(metric)


def of_dopt(lab: Lab) -> Iterator[str]:
    from routerd.dopt.interface import link_cost  # an engine's module, which only dopt's labs need

    yield from lab.disagreements("the mode", lambda end: end.settings.mode)
    yield from _outlasted(lab, "hello", "dead")
    settings = {router.name: lab.settings(router) for router in lab.plan.routers}

    def hop_count(stage: Stage) -> Iterator[str]:
        def cost(end: End) -> int:
            return link_cost(replace(end.interface, cost=stage.cost(end)), end.settings)

        for origin, name, hops in _too_far(
            lab.graph(stage, cost), lambda _: 0, lambda name: settings[name].max_hops
        ):
            yield f"{origin} is {hops} hops from {name}, over its max_hops of {settings[name].max_hops}"

    if all(own.mode == "thesis" for own in settings.values()):
        yield from lab.at_either_stage(hop_count)
