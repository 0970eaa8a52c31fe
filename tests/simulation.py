"""The simulator with the handles that protocol tests need."""

import shutil
import tempfile
import weakref
from pathlib import Path

import networkx as nx

from routebench.analysis.replay import measure
from routebench.backends.sim.simulation import Simulation
from routebench.model.planner import plan_event, plan_runs
from routebench.model.scenario import load_scenario
from routebench.model.timeline_header import timeline_header
from routebench.record.timeline import TimelineWriter


def simulate(scenario, seed=1, pcap_folder=None):
    [plan] = plan_runs(load_scenario(scenario), backend="sim", seed=seed)
    return Probed(plan, pcap_folder)


def random_topology(rng, routers, extra_links, costs=(1, 10), lans=0):
    """Connected: a random tree, then more links, parallel ones included."""
    names = [f"r{number}" for number in range(1, routers + 1)]
    groups = [[rng.choice(names[:index]), names[index]] for index in range(1, routers)]
    groups += [rng.sample(names, 2) for _ in range(extra_links)]
    groups += [rng.sample(names, rng.randint(3, min(routers, 5))) for _ in range(lans if routers > 2 else 0)]
    return {
        "routers": names,
        "links": [{"ends": ends} | ({"cost": rng.randint(*costs)} if costs else {}) for ends in groups],
    }


def shortest_next_hops(routers, edges):
    """By networkx, from (router, neighbour, cost): {router: {destination: [next-hop router, ...]}}."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(routers)
    graph.add_weighted_edges_from(edges)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    return {
        router: {
            destination: sorted(
                {
                    neighbor
                    for _, neighbor, cost in graph.out_edges(router, data="weight")
                    if cost + distance[neighbor].get(destination, float("inf")) == total
                }
            )
            for destination, total in distance[router].items()
            if destination != router
        }
        for router in routers
    }


def _discard(timeline, folder):
    timeline.close()
    shutil.rmtree(folder, ignore_errors=True)


class Probed(Simulation):
    def __init__(self, plan, pcap_folder=None):
        folder = tempfile.mkdtemp(prefix="routebench-test-")
        self.timeline_path = Path(folder, "timeline.jsonl")
        timeline = TimelineWriter(self.timeline_path, timeline_header(plan))
        weakref.finalize(self, _discard, timeline, folder)
        self.notes = []
        super().__init__(plan, timeline, pcap_folder and Path(pcap_folder))

    def record_note(self, node, note):
        super().record_note(node, note)
        self.notes.append((self.now, node.name, *note))

    def run_for(self, seconds):
        self.run_until(self.now + seconds)

    def wait(self, condition, within, step=None):
        """Returns the time that it took, to within `step`."""
        start = self.now
        self.run_for(0)
        while not condition():
            assert self.now < start + within, f"not within {within} s of {start} s"
            self.run_until(min(self.now + (step or min(within / 100, 0.25)), start + within))
        return self.now - start

    def apply(self, event):
        super().apply(plan_event(self.plan, event, self.now) if isinstance(event, dict) else event)

    def inject(self, name, packet):
        self.nodes[name].receive(packet)

    def router(self, name):
        return self.nodes[name].router

    def show(self, name, topic):
        return self.router(name).show(self.now, topic)

    def fib(self, name):
        return dict(self.nodes[name].table)

    def routes(self, name):
        node = self.nodes[name]
        return {str(prefix): self._next_routers(node, hops) for prefix, hops in node.table.items()}

    @staticmethod
    def _next_routers(node, hops):
        return sorted({node.branch(hop)[1] for hop in hops} - {None})

    def loopback_routes(self):
        return {
            name: {
                other.name: self._next_routers(node, node.table[other.loopback])
                for other in self.plan.routers
                if other.loopback in node.table
            }
            for name, node in self.nodes.items()
            if node.router
        }

    def shortest_paths(self, cost=lambda config: config.cost or 1):
        edges = [
            (wire.node.name, peer.node.name, cost(wire.node.interfaces[index].config))
            for index, wire in self.wires.items()
            for peer in wire.peers
            if wire.state == "up" and wire.node.router and peer.node.router
        ]
        return shortest_next_hops([name for name, node in self.nodes.items() if node.router], edges)

    def metrics(self):
        self.finish()
        self.close()
        return measure(self.timeline_path)
