"""On real kernels: built-in routers through failures, and one beside FRR's eigrpd."""

import time
from contextlib import contextmanager

import pytest

from routebench.backends.base import load_hosting
from routebench.decode.capture import read_routing_packets
from routebench.kernel import LabProcess
from routebench.model.planner import plan_event, plan_runs
from routebench.model.scenario import load_scenario
from routerd.eigrp.packet import describe
from tests.eigrp.oracle import expected_routes, hops_of
from tests.support import require_command

pytestmark = pytest.mark.kernel
both_families = pytest.mark.parametrize("family", ["ipv4", "ipv6"])


class Lab:
    """A live lab that remembers what has been done to it."""

    def __init__(self, process):
        self.process, self.plan = process, process.plan
        self._cut, self._dead = set(), set()

    def apply(self, do, **target):
        event = plan_event(self.plan, {"do": do, **target}, self.process.now())
        self.process.apply(event)
        broken, parts = (self._cut, event.links) if "link" in target else (self._dead, [event.target])
        (broken.difference_update if do in ("up", "recover", "start", "restart") else broken.update)(parts)

    def expected(self):
        hops = hops_of(
            self.plan, is_up=lambda port: port.link not in self._cut and port.router not in self._dead
        )
        routes = expected_routes(hops, [name for name in self.plan.router if name not in self._dead])
        return {name: {to: via for to, (_, via) in table.items()} for name, table in routes.items()}

    def actual(self):
        return {
            name: {
                other.name: sorted({router for _, router in table[str(other.loopback)]}, key=str)
                for other in self.plan.routers
                if table.get(str(other.loopback))
            }
            for name, table in self.process.routes().items()
            if name not in self._dead
        }

    def converge(self):
        assert eventually(self.actual, expected := self.expected()) == expected


def eventually(read, expected, within=30):
    deadline = time.monotonic() + within
    while (found := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


@contextmanager
def live(folder, topology, family, pcap=False, **more):
    scenario = {"topology": topology, "protocol": "eigrp", "family": family, "profile": "fast", **more}
    [plan] = plan_runs(load_scenario(scenario | {"duration": "600s"}), pcap=pcap)
    with LabProcess(plan, folder, load_hosting(plan.backend)) as process:
        process.up()
        lab = Lab(process)
        lab.converge()
        yield lab


def hurt_and_mend(lab, link, router):
    for target, actions in (({"link": link}, ["down", "up"]), ({"router": router}, ["fail", "recover"])):
        for action in actions:
            lab.apply(action, **target)
            lab.converge()


@pytest.mark.parametrize("family", [pytest.param("ipv4", marks=pytest.mark.slow), "ipv6"])
def test_mesh24(tmp_path, family):
    with live(tmp_path, "mesh24", family, settings={"eigrp": {"max_paths": 32}}) as lab:
        hurt_and_mend(lab, [port.router for port in lab.plan.links[0].ports], "BACK_3")


@both_families
def test_a_ring_of_five(tmp_path, family):
    with live(tmp_path, "ring5", family) as lab:
        hurt_and_mend(lab, ["r1", "r2"], "r3")
        for action, link in (("down", ["r1", "r2"]), ("down", ["r3", "r4"]), ("up", ["r1", "r2"])):
            lab.apply(action, link=link)
            lab.converge()
        for action in ("stop", "start"):
            lab.apply(action, router="r1")
            lab.converge()


@both_families
def test_a_feasible_successor_repairs_without_a_query(tmp_path, family):
    costs = {"ab": 10, "ac": 6, "bc": 6}
    topology = {
        "routers": list("abc"),
        "links": [{"ends": list(ends), "cost": n} for ends, n in costs.items()],
    }
    with live(tmp_path, topology, family, pcap=True) as lab:
        loopback = str(lab.plan.router["a"].loopback)

        def feasible_successors():
            [row] = [row for row in lab.process.show("b", "topology") if row["prefix"] == loopback]
            return len(row["feasible_successors"])

        assert eventually(feasible_successors, 1) == 1
        lab.apply("down", link=["a", "b"])
        lab.converge()
        assert lab.actual()["b"]["a"] == ["c"]
        lab.process.finish()
    mentions = {
        (fields["type"], route["prefix"])
        for path in tmp_path.rglob("link*.pcap")
        for packet in read_routing_packets(path)
        for fields in [describe(packet.payload, packet.source, packet.destination)]
        for route in fields.get("routes", ())
    }
    assert ("update", loopback) in mentions
    assert ("query", loopback) not in mentions


@pytest.mark.parametrize("network", ["point-to-point", "broadcast"])
def test_routes_pass_both_ways_through_frr(tmp_path, network):
    require_command("eigrpd")
    more = {"routers": {"r2": {"impl": "frr"}}, "link_defaults": {"network": network}}
    with live(tmp_path, "line3", "ipv4", **more) as lab:

        def neighbors():
            return [(row["state"], row["queued"]) for row in lab.process.show("r1", "neighbors")]

        assert lab.actual()["r1"] == {"r2": ["r2"], "r3": ["r2"]}
        assert lab.actual()["r2"] == {"r1": ["r1"], "r3": ["r3"]}
        assert eventually(neighbors, [("up", 0)]) == [("up", 0)]
