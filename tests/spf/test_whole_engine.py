"""The route computation inside real routers, in the simulator."""

import csv
import itertools

import pytest

from routerd.core.address import Prefix, format_address
from tests.simulation import simulate
from tests.spf import sample
from tests.support import shared_path

both_families = pytest.mark.parametrize("family", ["ipv4", "ipv6"])


def ospf(topology, family="ipv6", **more):
    return simulate(
        {"topology": topology, "protocol": "ospf", "family": family, "profile": "fast", "duration": "600s"}
        | more
    )


def sample_scenario(family, with_areas, virtual_links):
    """A stub network is a passive link to a node that takes no other part."""
    links = [
        {
            "name": name,
            "ends": [f"RT{r}" for r in costs],
            "cost": {f"RT{r}": cost for r, cost in costs.items()},
        }
        | {"area": area * with_areas, "network": "broadcast"}
        for name, (area, costs) in sample.LANS.items()
    ]
    links += [
        {
            "name": name,
            "ends": [f"RT{router}", f"on{name}"],
            "cost": cost,
            "area": area * with_areas,
            "passive": True,
        }
        for name, (router, area, cost) in sample.STUBS.items()
    ]
    lines = [
        {"ends": [f"RT{r}" for r in costs], "cost": {f"RT{r}": c for r, c in costs.items()}}
        for costs in sample.LINES
    ]
    routers = {f"RT{n}": {"router_id": f"0.0.0.{n}", "settings": {"ospf": {}}} for n in range(1, 13)}
    routers |= {f"on{name}": {} for name in sample.STUBS}
    names = {}
    for router, name, metric in sample.EXTERNALS:
        prefix = f"192.168.{name[1:]}.0/24" if family == "ipv4" else f"2001:db8:{name[1:]}::/48"
        routers[f"RT{router}"].setdefault("externals", []).append(
            {"prefix": prefix, "metric": metric, "type": 1}
        )
        names[prefix] = name
    for one, other, area in virtual_links:
        for near, far in ((one, other), (other, one)):
            routers[f"RT{near}"]["settings"]["ospf"]["virtual_links"] = [{"area": area, "neighbor": far}]
    return {"routers": routers, "links": links + lines}, names


@both_families
@pytest.mark.parametrize(
    ("router", "virtual_links", "expected"),
    [
        ("RT6", [], sample.TABLE_12),
        ("RT4", [(10, 11, 2)], sample.TABLE_13),
        ("RT4", [(10, 11, 2), (3, 4, 1)], sample.TABLE_13 | sample.TABLE_14),
    ],
    ids=["table 12", "table 13", "table 14"],
)
def test_rfc_2328s_sample_network(family, router, virtual_links, expected):
    topology, names = sample_scenario(family, bool(virtual_links), virtual_links)
    if virtual_links:
        topology["links"].sort(
            key=lambda link: link.get("area") != 3
        )  # its four links get a block of addresses
        first = ospf(topology, family).plan.links[0].ports[0].address.prefix
        whole = str(Prefix.covering(first.network, first.length - 2))
        names[whole] = "N9-N11,H1"
        topology["routers"]["RT11"]["settings"]["ospf"]["areas"] = [{"id": 3, "ranges": [{"prefix": whole}]}]
    sim = ospf(topology, family)
    owners = {}
    for written, link in zip(topology["links"], sim.plan.links, strict=True):
        names[str(link.ports[0].address.prefix)] = written.get("name")
        owners |= {
            format_address(port.link_local or port.address.address): port.router for port in link.ports
        }
    sim.run_until(30)
    shown = sim.show(router, "routes"), sim.show(router, "routers")
    assert sample.table(*shown, names, lambda hop: int(owners[hop.split("%")[0]][2:])) == expected


@both_families
def test_areas4_gives_the_published_table_of_node_9(family):
    with shared_path("reference/four-areas-node9.csv").open() as file:
        rows = list(csv.DictReader(file))
    sim = ospf("areas4", family)
    sim.run_until(20)
    sim.apply({"link": ["node_1", "node_7"], "do": "down"})
    sim.apply({"link": ["node_5", "node_9"], "do": "down"})
    sim.run_for(10)
    metrics = {row["prefix"]: row["metric"] for row in sim.show("node_9", "routes")}
    loopbacks = {router.name: str(router.loopback) for router in sim.plan.routers}
    found = {name: (metrics[loopbacks[name]], hops) for name, hops in sim.loopback_routes()["node_9"].items()}
    assert found == {
        row["destination"]: (int(row["metric"]), sorted(row["next_hops"].split())) for row in rows
    }


@both_families
@pytest.mark.parametrize("event", ["down", "blackhole"])
@pytest.mark.parametrize("lfa", [True, False])
def test_an_alternate_is_switched_in_on_carrier_or_bfd_loss(family, event, lfa):
    spf = {"schedule": "hold", "delay": "2s", "lfa": lfa}
    sim = ospf("ring5", family, settings={"ospf": {"spf": spf}, "bfd": {"interval": "50ms", "multiplier": 3}})
    sim.run_until(15)
    assert sim.loopback_routes()["r1"]["r3"] == ["r2"]
    sim.apply({"link": ["r1", "r2"], "do": event})
    sim.run_for(0.01 if event == "down" else 0.2)
    assert (sim.loopback_routes()["r1"].get("r3") == ["r5"]) == lfa
    sim.run_for(3)
    assert sim.loopback_routes() == sim.shortest_paths()


def test_a_lost_link_is_left_at_once_though_the_router_lsa_is_held_back():
    throttle = {"start": "5s", "hold": "5s", "max": "5s"}
    sim = ospf("ring5", settings={"ospf": {"lsa_throttle": throttle}})
    sim.run_until(30)
    sim.apply({"link": ["r1", "r2"], "do": "down"})
    sim.run_for(0.01)
    routes = sim.loopback_routes()
    assert (routes["r1"]["r2"], routes["r5"]["r2"]) == (["r5"], ["r1"])


def test_externals_are_learnt_without_a_full_computation():
    sim = ospf("line3", routers={"r1": {"externals": 1000, "start": "10s"}})
    sim.run_until(20)
    assert len(sim.fib("r3")) > 1000
    kinds = {
        fields["kind"] for t, router, name, fields in sim.notes if (router, name) == ("r3", "spf") and t > 10
    }
    assert kinds <= {"incremental", "partial"} and "partial" in kinds


@pytest.mark.parametrize(("dampening", "changes"), [({"dampening": {}}, 5), ({}, 20)])
def test_dampening_hides_a_flapping_link(dampening, changes):
    sim = ospf("ring4", settings=dampening)
    sim.run_until(10)
    seen = [sim.loopback_routes()["r1"]["r2"]]
    for action in ["down", "up"] * 10:
        sim.apply({"link": ["r1", "r2"], "do": action})
        sim.run_for(0.5)
        seen.append(sim.loopback_routes()["r1"]["r2"])
    assert sum(before != after for before, after in itertools.pairwise(seen)) == changes
    sim.wait(lambda: sim.loopback_routes() == sim.shortest_paths(), within=21)
