"""A survey's figures, against networkx and against separate runs."""

from itertools import permutations
from random import Random

import networkx as nx
import pytest

import routebench
from tests.support import seeds


def random_graph(seed):
    """A tree and a few more links, so that there are bridges, cycles and equal costs."""
    rng, graph = Random(seed), nx.Graph()
    names = [f"n{number}" for number in range(rng.randint(5, 7))]
    ends = [(rng.choice(names[:place]), names[place]) for place in range(1, len(names))]
    for pair in ends + [rng.sample(names, 2) for _ in range(3)]:
        graph.add_edge(*pair, cost=rng.randint(1, 3))
    return graph


def scenario_of(graph):
    links = [{"ends": [a, b], "cost": cost} for a, b, cost in graph.edges(data="cost")]
    return {"topology": {"routers": list(graph), "links": links}, "protocol": "ospf", "duration": "160s"}


def what_fails(graph, target, groups):
    parts = [part for name in target.split(" + ") for part in groups.get(name, [name])]
    return [part for part in parts if part in graph], [
        tuple(part.split("-")) for part in parts if "-" in part
    ]


def expected_pairs(graph, routers, links):
    """Hit, since one of their shortest paths broke; and cut off."""
    left = nx.restricted_view(graph, routers, links)
    pairs = list(permutations(left, 2))
    connected = [pair for pair in pairs if nx.has_path(left, *pair)]
    paths = (nx.all_shortest_paths(graph, *pair, weight="cost") for pair in connected)
    hit = sum(not all(nx.is_path(left, path) for path in each) for each in paths)
    return hit, len(pairs) - len(connected)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_the_pairs_are_those_that_networkx_gives(tmp_path, seed):
    graph = random_graph(seed)
    groups = {"duct": ["-".join(ends) for ends in Random(seed).sample(list(graph.edges), 2)]}
    results = routebench.run_survey(scenario_of(graph), backend="sim", groups=groups, doubles=3, out=tmp_path)
    failures = results.failures
    assert len(failures) == 2 * (len(graph) + len(graph.edges) + 1 + 3)
    assert set(failures["status"]) == {"ok"} and len(results.runs) <= 3
    for row in failures.itertuples():
        expected = expected_pairs(graph, *what_fails(graph, row.target, groups))
        assert (row.pairs_hit, row.pairs_cut_off) == expected, (row.target, row.event)
    harms = list(zip(failures["pairs_cut_off"], failures["lost_pair_s"], strict=True))
    assert harms == sorted(harms, reverse=True)
    assert list(failures["rank"]) == list(range(1, len(harms) + 1))


@pytest.mark.parametrize("seed", seeds(1, 8))
@pytest.mark.parametrize(("protocol", "hello_s"), [("ospf", 10), ("eigrp", 5)])
def test_the_figures_are_those_of_separate_runs(tmp_path, protocol, hello_s, seed):
    graph = random_graph(seed)
    scenario = scenario_of(graph) | {"protocol": protocol}
    surveyed = routebench.run_survey(scenario, backend="sim", out=tmp_path / "survey").failures
    cases = {}
    for row in surveyed.itertuples():
        links = [[row.target, other] for other in graph[row.target]] if row.kind == "router" else [row.target]
        events = [{"router": row.target, "do": "fail"}] if row.kind == "router" else []
        if row.kind == "link" or row.event == "down":
            events += [{"link": link, "do": row.event} for link in links]
        cases[f"{row.event} {row.target}"] = {"events": [event | {"at": "80s"} for event in events]}
    apart = routebench.run_scenario(
        scenario | {"sweep": {"case": cases}}, backend="sim", out=tmp_path / "apart"
    )
    separate = apart.events.drop_duplicates("run")
    for ours, theirs in zip(surveyed.itertuples(), separate.itertuples(), strict=True):
        # Only the phase of the hellos may differ, and a failure of carrier does not wait for one.
        slack = hello_s if ours.event == "blackhole" else 1e-3
        assert (ours.pairs_hit, ours.pairs_cut_off) == (theirs.pairs_hit, theirs.pairs_cut_off)
        assert ours.lost_pair_s == pytest.approx(theirs.lost_pair_s, abs=slack * ours.pairs_hit)
        for metric in ("convergence_s", "outage_s", "loop_s"):
            assert getattr(ours, metric) == pytest.approx(getattr(theirs, metric), abs=slack), (metric, ours)


@pytest.mark.kernel
def test_the_kernel_gives_the_same_pairs(tmp_path):
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "c", 1), ("a", "c", 2), ("c", "d", 1)], weight="cost")
    results = routebench.run_survey(scenario_of(graph), clock="virtual", out=tmp_path)
    assert len(results.runs) == 1 and len(results.failures) == 16
    for row in results.failures.itertuples():
        expected = expected_pairs(graph, *what_fails(graph, row.target, {}))
        assert (row.status, row.pairs_hit, row.pairs_cut_off) == ("ok", *expected), (row.target, row.event)
