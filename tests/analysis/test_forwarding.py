"""The incremental judge against one that walks every branch of every pair afresh."""

from random import Random

import networkx as nx
import pytest

from routebench.analysis.forwarding import Forwarding
from tests.analysis.script import Script
from tests.support import seeds


def judge_afresh(script, tables, routers, links):
    def ends(router, destination, path):
        if router == destination:
            return {"delivered"}
        if router in path:
            return {"loop"}
        via = tables[router].get(script.loopbacks[destination]) or tables[router].get("10.0.0.0/8")
        found = set() if via else {"blackhole"}
        for link, far in via or ():
            passes = links[link] == "up" and routers[far] != "failed"
            found |= ends(far, destination, {*path, router}) if passes else {"blackhole"}
        return found

    graph = nx.Graph()
    graph.add_nodes_from(name for name in script.names if routers[name] == "running")
    for members, state in zip(script.links, links, strict=True):
        live = [name for name in members if name in graph and state == "up"]
        graph.add_edges_from((one, other) for one in live for other in live)
    faults, loops = {}, False
    for source in script.names:
        for destination in set(script.names) - {source}:
            found = ends(source, destination, set())
            loops |= "loop" in found
            if source in graph and destination in graph and nx.has_path(graph, source, destination):
                if found != {"delivered"}:
                    faults[source, destination] = "loop" if "loop" in found else "blackhole"
            elif source in graph and tables[source].get(script.loopbacks[destination]):
                faults[source, destination] = "stale"
    return faults, loops


@pytest.mark.parametrize("seed", seeds(20, 500))
def test_random_changes(tmp_path, seed):
    rng = Random(seed)
    script = Script(tmp_path, rng.choice([["ab", "bc", "ac"], ["ab", "bc", "cd", "ad"], ["abc", "cd", "bd"]]))
    forwarding = Forwarding(script.records[0])
    for record in script.records[1:]:
        forwarding.apply(record)
    tables = {name: {} for name in script.names}
    routers, links = dict.fromkeys(script.names, "running"), ["up"] * len(script.links)
    for _ in range(400):
        name, draw = rng.choice(script.names), rng.random()
        if draw < 0.04:
            routers[name] = rng.choice(["running", "running", "stopped", "failed"])
            if routers[name] == "failed":
                tables[name].clear()
            forwarding.apply({"kind": "router", "router": name, "state": routers[name]})
        elif draw < 0.08:
            link = rng.randrange(len(links))
            links[link] = rng.choice(["up", "up", "down", "blackhole"])
            forwarding.apply({"kind": "link", "link": link, "state": links[link]})
        elif routers[name] != "failed":
            prefix = rng.choice([*script.loopbacks.values(), "10.0.0.0/8"])
            choices = [
                [n, far] for n, ends in enumerate(script.links) if name in ends for far in ends if far != name
            ]
            direct = [branch for branch in choices if script.loopbacks[branch[1]] == prefix]
            via = rng.sample(choices, min(rng.choice([0, 1, 1, 2]), len(choices)))
            tables[name][prefix] = via = direct if direct and rng.random() < 0.8 else via
            forwarding.apply({"kind": "route", "router": name, "prefix": prefix, "via": via})
        faults, loops = judge_afresh(script, tables, routers, links)
        assert forwarding.verdict() == (not faults, bool(set(faults.values()) - {"stale"}))
        assert (forwarding.faults(), forwarding.loops) == (faults, loops)
