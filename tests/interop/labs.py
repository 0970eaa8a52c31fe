"""Labs of mixed routers, run side by side and compared with an all-FRR lab."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import networkx as nx

from routebench.backends.netns import HOSTING
from routebench.kernel import LabProcess
from routebench.model.planner import plan_event, plan_runs
from routebench.model.scenario import load_scenario
from routebench.routers.frr.ospf import loses_loopbacks
from routerd.core.address import Prefix
from tests.support import require_command

IMPLS = ("builtin", "frr", "bird")
PATIENCE = 60.0
# If a link returns before BIRD 2.0.12 has announced its loss, BIRD may never route over it again.
BIRD_LSA_INTERVAL = 7.0


def plan_of(scenario):
    return plan_runs(load_scenario({"profile": "fast", "duration": "600s"} | scenario))[0]


def with_impls(scenario, impl_of):
    """`impl_of` takes a router's place in the topology."""
    own = scenario.get("routers", {})
    names = scenario["topology"]["routers"]
    return scenario | {"routers": {n: own.get(n, {}) | {"impl": impl_of(i)} for i, n in enumerate(names)}}


def rotated(scenario, shift):
    """The first router runs IMPLS[shift], and the others take turns, but for two ospf6d that would lose
    loopbacks between them: see `test_ospf6d_loses_the_loopbacks_that_another_ospf6d_summarises`."""
    mixed = with_impls(scenario, lambda place: IMPLS[(place + shift) % 3])
    if loses_loopbacks(plan := plan_of(mixed)):
        for name in [router.name for router in plan.routers if router.impl == "frr"][1:]:
            mixed["routers"][name]["impl"] = "builtin"
    return mixed


@contextmanager
def running(scenarios, tmp_path):
    require_command("zebra")
    require_command("bird")
    with ExitStack() as stack:
        folders = [Path(tempfile.mkdtemp(dir=tmp_path)) for _ in scenarios]
        pairs = zip(scenarios, folders, strict=True)
        labs = [stack.enter_context(LabProcess(plan_of(each), folder, HOSTING)) for each, folder in pairs]
        with ThreadPoolExecutor(len(labs)) as pool:
            list(pool.map(LabProcess.up, labs))
        yield labs


def apply(labs, event):
    for lab in labs:
        lab.apply(plan_event(lab.plan, event, lab.now()))


def eventually(find_problem, within=PATIENCE, after="the start"):
    deadline = time.monotonic() + within
    while problem := find_problem():
        assert time.monotonic() < deadline, f"after {after}: {problem}"
        time.sleep(0.25)


def tables(lab):
    """(router, prefix) -> {(link, next-hop router)}. Left out is what each product does in its own way:
    discard routes, the prefix of a link without carrier (ospf6d announces it), and the address of a port
    (BIRD announces it while it has no carrier)."""
    states = lab.call("states")["links"]
    ports = [port for link in lab.plan.links for port in link.ports]
    left_out = {port.address.prefix for port in ports if states[port.link] == "down"}
    left_out |= {Prefix(port.address.address, 8 * len(port.address.address)) for port in ports}
    found = {}
    for name, routes in lab.routes().items():
        own = {str(port.address.prefix) for port in lab.plan.router[name].ports}
        own |= {str(external.prefix) for external in lab.plan.router[name].config.externals}
        for prefix, branches in routes.items():
            hops = {tuple(branch) for branch in branches} - {(None, None)}
            if hops and prefix not in own and Prefix.parse(prefix) not in left_out:
                found[name, prefix] = hops
    return found


def shortest_paths(lab, costs=None):
    """The same for the loopbacks, from the lab's true state. `costs` overrides links' costs by number."""
    plan, states = lab.plan, lab.call("states")
    alive = [name for name, state in states["routers"].items() if state == "running"]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(alive)
    for link in (link for link in plan.links if states["links"][link.id] == "up"):
        ports = [port for port in link.ports if port.router in alive]
        for near, far in ((near, far) for near in ports for far in ports if near != far):
            (interface,) = (i for i in plan.router[near.router].config.interfaces if i.name == near.name)
            cost = (costs or {}).get(link.id, interface.cost or 1)
            graph.add_edge(near.router, far.router, link=link.id, weight=cost)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    return {
        (source, str(plan.router[target].loopback)): {
            (edge["link"], far)
            for _, far, edge in graph.out_edges(source, data=True)
            if edge["weight"] + distance[far][target] == distance[source][target]
        }
        for source in alive
        for target in distance[source]
        if target != source
    }


def differences(found, expected):
    keys = sorted({*found, *expected})
    return {key: (found.get(key), expected.get(key)) for key in keys if found.get(key) != expected.get(key)}


def loopback_tables(lab):
    loopbacks = {str(router.loopback) for router in lab.plan.routers}
    return {key: hops for key, hops in tables(lab).items() if key[1] in loopbacks}


def wrong_loopbacks(lab, costs=None):
    wrong = differences(loopback_tables(lab), shortest_paths(lab, costs))
    return wrong and f"{[router.impl for router in lab.plan.routers]}: (found, expected) {wrong}"


def unlike(lab, reference, read=tables):
    wrong = differences(read(lab), read(reference))
    return wrong and f"{[router.impl for router in lab.plan.routers]}: (mixed, all FRR) {wrong}"


def compare_with_frr(scenario, shifts, events, tmp_path, is_settled=None, check=None, read=tables):
    """Before the events and after each, the all-FRR lab must be right and the mixed labs equal to it.

    Right is shortest paths to the loopbacks, unless `is_settled` judges the all-FRR lab's tables.
    """
    scenarios = [with_impls(scenario, lambda _: "frr"), *(rotated(scenario, shift) for shift in shifts)]
    with running(scenarios, tmp_path) as labs:
        reference, *mixed = labs

        def problem():
            if is_settled and not is_settled(reference):
                return f"the all-FRR lab has not settled: {tables(reference)}"
            wrong = None if is_settled else wrong_loopbacks(reference)
            return wrong or next(filter(None, (unlike(lab, reference, read) for lab in mixed)), None)

        eventually(problem)
        for lab in mixed if check else ():
            check(lab)
        for event in events:
            if event["do"] in ("up", "recover") and scenario["protocol"] == "ospf":
                reference.wait(reference.now() + BIRD_LSA_INTERVAL)
            apply(labs, event)
            eventually(problem, after=event)
