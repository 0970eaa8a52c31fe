"""What EIGRP must arrive at, worked out from RFC 7868 5.6 with none of the engine's code."""

import heapq
from typing import NamedTuple


class Hop(NamedTuple):
    router: str
    neighbor: str
    link: int
    delay: int  # tens of microseconds
    kilobits: int


def composite(delay, kilobits, wide=False, k1=1, k2=0, k3=1, k4=0, k5=0):
    """On links that are idle and fully reliable."""
    throughput = 65536 * 10**7 // kilobits if wide else 256 * (10**7 // kilobits)
    latency = 65536 * 10 * delay if wide else 256 * delay
    total = k1 * throughput + k2 * throughput // 255 + k3 * latency
    return total * k5 // (255 + k4) if k5 else total


def hops_of(plan, config_of=None, is_up=lambda port: True):
    """Links need a `cost`, or a speed of 1 Gbit/s or more."""
    planned = {(r.name, config.name): config for r in plan.routers for config in r.config.interfaces}
    config_of = config_of or (lambda port: planned[port.router, port.name])
    return [
        Hop(port.router, far.router, link.id, config.cost or 1, int(config.speed // 1000))
        for link in plan.links
        for port in link.ports
        for far in link.ports
        if far is not port and is_up(port) and is_up(far) and (config := config_of(port))
    ]


def live_hops(sim):
    return hops_of(
        sim.plan,
        lambda port: sim.nodes[port.router].interfaces[port.index].config,
        lambda port: sim.wires[port.index].state == "up" and sim.router(port.router),
    )


def best_paths(hops, destination, **formula):
    """{router: (metric, [next-hop router, ...])} for the destination's loopback.

    With a least bandwidth in the metric, a best path need not consist of best paths, and a router can only
    extend what its neighbours chose. So routers settle in order of distance, each on its best offer.
    """
    settled, heap = {}, [(composite(500, 8_000_000, **formula), 500, 8_000_000, destination)]
    offers = {destination: []}
    while heap:
        metric, delay, kilobits, router = heapq.heappop(heap)
        if router in settled:
            continue
        used = [hop for offered, hop in offers[router] if offered == metric]
        settled[router] = (metric, sorted({hop.neighbor for hop in used}))
        split_horizon = {hop.link for hop in used}
        for hop in hops:
            if hop.neighbor == router and hop.link not in split_horizon and hop.router not in settled:
                vector = (delay + hop.delay, min(kilobits, hop.kilobits))
                offered = composite(*vector, **formula)
                offers.setdefault(hop.router, []).append((offered, hop))
                heapq.heappush(heap, (offered, *vector, hop.router))
    del settled[destination]
    return settled


def expected_routes(hops, routers, **formula):
    """{router: {destination: (metric, [next-hop router, ...])}}"""
    paths = {destination: best_paths(hops, destination, **formula) for destination in routers}
    return {router: {to: paths[to][router] for to in routers if router in paths[to]} for router in routers}


def actual_routes(sim):
    routes = sim.loopback_routes()
    for name, table in routes.items():
        metrics = {row["prefix"]: row["metric"] for row in sim.show(name, "routes")}
        routes[name] = {to: (metrics[str(sim.plan.router[to].loopback)], via) for to, via in table.items()}
    return routes


def is_correct(sim, **formula):
    alive = [name for name in sim.nodes if sim.router(name)]
    return actual_routes(sim) == expected_routes(live_hops(sim), alive, **formula)
