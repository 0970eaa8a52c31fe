"""Which repairs are found, in the simulator: on rings, in the drafts' figures and on random graphs."""

from fractions import Fraction
from itertools import pairwise
from random import Random

import networkx as nx
import pytest

import routebench
from routebench.analysis.forwarding import Forwarding
from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.reader import read_timeline
from routerd.core.messages import Selector
from tests.reroute.labs import DIRECTED, TUNNEL, UTURN, scenario, topology
from tests.simulation import simulate
from tests.support import seeds

METHODS = ("equal_cost", "lfa", "uturn", "tunnel")


def settled(*args, **options):
    sim = simulate(scenario(*args, **options))
    sim.run_until(8)
    return sim


def repair_of(sim, source, target):
    prefix = str(sim.plan.router[target].loopback)
    return next((row for row in sim.show(source, "alternates") if row["prefix"] == prefix), None)


def tunnel_to(sim, name):
    return f"tunnel to {str(sim.plan.router[name].loopback).partition('/')[0]}"


@pytest.mark.parametrize("n", [4, 5, 8, 9])
def test_the_share_of_a_rings_pairs_that_each_method_protects(n):
    shares = {}
    for repair in ("lfa", "uturn", "tunnel"):
        sim = settled(f"ring{n}", repair)
        totals = [sim.show(name, "protection")[-1] for name in sim.nodes]
        assert sum(row["destinations"] for row in totals) == n * (n - 1)
        shares[repair] = Fraction(sum(row[method] for row in totals for method in METHODS), n * (n - 1))
        assert all(bool(row["why_not"]) == (shares[repair] < 1) for row in totals)
    # A U-turn reaches one router further round, on each side.
    by_lfa = 2 if n % 2 else 1
    assert shares == {"lfa": Fraction(by_lfa, n - 1), "uturn": Fraction(by_lfa + 2, n - 1), "tunnel": 1}


def test_the_uturn_drafts_first_figure():
    assert repair_of(settled(UTURN, "lfa"), "S", "D") is None
    sim = settled(UTURN, "uturn")
    row = repair_of(sim, "S", "D")
    assert (row["method"], row["protects"]) == ("uturn", "node")
    assert turned_to(sim, "N1", "S", "D") == ["R1"]


def turned_to(sim, name, sender, target):
    node = sim.nodes[name]
    [port] = [each for each in node.plan.ports if sender in ends_of(sim.plan.links[each.link])]
    hops = node.selected.get(Selector("interface", port.index), {}).get(sim.plan.router[target].loopback, ())
    return [node.branch(hop)[1] for hop in hops]


def ends_of(link):
    return [port.router for port in link.ports]


def test_the_uturn_drafts_second_figure_has_two_uturn_neighbors_and_a_looping_one():
    links = "S-E:10 E-R1:10 R1-D:10 S-N2:15 N2-R2:10 R2-R1:40 S-N3:30 N3-R3:5 R3-D:70 N3-N4:15 N4-S:50"
    sim = settled(links, "uturn")
    assert [turned_to(sim, name, "S", "D") for name in ("N2", "N3", "N4")] == [["R2"], [], []]
    assert len(repair_of(sim, "S", "D")["alternates"]) == 1


def test_the_tunnel_drafts_fifth_figure():
    sim = settled(TUNNEL, "tunnel")
    assert repair_of(sim, "S", "E")["alternates"] == [tunnel_to(sim, "Y")]
    sim = settled(DIRECTED, "tunnel")
    y = sim.plan.router["Y"].config.router_id & 0xFF
    assert repair_of(sim, "S", "E")["alternates"] == [f"{tunnel_to(sim, 'X')}, then to *.255.0.{y}"]


def test_a_tunnel_that_avoids_the_next_router_beats_an_alternate_that_does_not():
    links = "S-E E-D S-N N-E S-A A-B B-C C-F F-G G-H H-D"
    assert repair_of(settled(links, "lfa"), "S", "D")["protects"] == "link"
    row = repair_of(settled(links, "tunnel"), "S", "D")
    assert (row["method"], row["protects"]) == ("tunnel", "node")


def test_each_link_says_why_it_has_no_protection():
    sim = settled("S-A A-B B-C C-S S-L", "lfa")
    reasons = [row["why_not"] for row in sim.show("S", "protection")[:-1]]
    assert ["send the packets back" in reason for reason in reasons] == [True, True, False]
    assert reasons[2] == "there is no other path"


def two_connected(rng, lans):
    while True:
        size = rng.randint(4, 10)
        graph = nx.gnm_random_graph(size, size + rng.randint(0, 3), seed=rng.getrandbits(30))
        if nx.is_biconnected(graph):
            break
    groups = [*graph.edges, *rng.sample(sorted(graph.edges), rng.randint(0, 1))]
    groups += [rng.sample(range(size), 3) for _ in range(lans)]
    most = rng.choice([1, 3, 20])
    links = [
        {"name": f"l{number}", "ends": [f"r{end}" for end in ends], "cost": rng.randint(1, most)}
        for number, ends in enumerate(groups)
    ]
    return {"routers": [f"r{number}" for number in range(size)], "links": links}


def fate(sim, name, targets, dead, seen=(), selector=None):
    """Of every branch, by the tables alone. `targets` has the packet's headers, the outermost last."""
    node, (address, release) = sim.nodes[name], targets[-1]
    if (name, targets, selector) in seen or len(targets) > 5:
        return {"loop"}
    seen = (*seen, (name, targets, selector))
    if address in node.addresses:
        return (
            fate(sim, name, targets[:-1], dead, seen, Selector("tunnel", release)) if targets[1:] else {"ok"}
        )
    fates = set()
    for hop in node.lookup(address, *filter(None, [selector])):
        if hop.is_tunnel:
            fates |= fate(sim, name, (*targets, (hop.gateway, hop.release)), dead, seen)
        elif (far := sim.plan.neighbor(*hop)).link == dead:
            fates.add("lost")
        else:
            fates |= fate(sim, far.router, targets, dead, seen, Selector("interface", far.index))
    return fates or {"lost"}


@pytest.mark.parametrize("seed", seeds(8, 300))
def test_no_repair_loops_each_claim_holds_and_tunnels_mend_every_link(seed):
    rng = Random(seed)
    repair, lans, is_symmetric = [
        ("tunnel", 0, True),
        ("uturn", 0, True),
        ("tunnel", 1, True),
        ("tunnel", 0, False),
    ][seed % 4]
    network = two_connected(rng, lans)
    for link in network["links"] if not is_symmetric else ():
        link["cost"] = {end: rng.randint(1, 9) for end in link["ends"]}
    sim = simulate(scenario(network, repair, rng.choice(["ipv4", "ipv6"]), duration="1000s"))
    wrong_pairs = {}
    for link in sim.plan.links:
        sim.run_for(14 if lans else 8)
        rows = [
            row
            for port in link.ports
            for row in sim.show(port.router, "protection")
            if row["interface"] == port.name
        ]
        sim.apply({"link": link.label, "do": "down"})
        sim.run_for(0.5)
        fates = {
            (source, target.name): fate(sim, source, ((target.loopback.network, 0),), link.id)
            for source in sim.nodes
            for target in sim.plan.routers
        }
        assert not any("loop" in each for each in fates.values())
        wrong = wrong_pairs[sim.now] = {pair for pair, each in fates.items() if each != {"ok"}}
        unprotected = sum(row["destinations"] - sum(row[method] for method in METHODS) for row in rows)
        assert sum(source in ends_of(link) for source, _ in wrong) == unprotected
        assert not (wrong and repair == "tunnel" and is_symmetric and not lans)
        sim.run_for(2)
        sim.apply({"link": link.label, "do": "up"})
    sim.close()
    records = read_timeline(sim.timeline_path)
    judge = Forwarding(next(records))
    for record in records:
        for moment in [moment for moment in wrong_pairs if moment < record["t"]]:
            assert set(judge.faults()) == wrong_pairs.pop(moment) and not judge.loops
        judge.apply(record)
        judge.verdict()
    assert not wrong_pairs


@pytest.mark.parametrize("other", [{"impl": "bird"}, {"settings": {"ospf": {"spf": {"repair": "lfa"}}}}])
def test_a_router_that_would_not_help_is_refused(other):
    with pytest.raises(InputError, match="r2 would not give it"):
        plan_runs(load_scenario(scenario("ring4", "tunnel", routers={"r2": other})))


def test_a_survey_gives_each_links_shares_and_the_reason_for_the_rest(tmp_path):
    written = scenario("A-B B-C C-A A-L", "lfa")
    results = routebench.run_survey(written, backend="sim", fail="links", do="down", out=tmp_path / "out")
    rows = {row["target"]: row for row in results.failures.to_dict("records")}
    assert [rows[link]["by_lfa"] for link in ("A-B", "B-C", "C-A", "A-L")] == [1, 1, 1, 0]
    assert rows["A-L"]["why_unprotected"] == "at A and L, there is no other path"


def test_a_local_delay_without_repairs_is_refused():
    with pytest.raises(InputError, match="add `repair: lfa`"):
        simulate(scenario("ring4", "none", spf={"local_delay": "1s"}))


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_no_repair_loops_among_areas_and_externals(seed):
    """The judge looks at every destination, a default route among them."""
    rng = Random(seed)
    links = [{"ends": [f"r{n}", f"r{n % 6 + 1}"], "area": 0} for n in range(1, 7)]
    chain = ["r1", "a1", "a2", "a3", rng.choice(["r1", "r2", "r4"])]
    links += [{"ends": list(ends), "area": 1} for ends in pairwise(chain)]
    links = [link | {"cost": rng.randint(1, 4), "name": f"l{number}"} for number, link in enumerate(links)]
    routers = {name: {} for link in links for name in link["ends"]}
    for prefix in ("0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/24", "198.51.100.0/24"):
        externals = routers[rng.choice(list(routers))].setdefault("externals", [])
        externals += [prefix] * (prefix not in externals)
    sim = simulate(scenario({"routers": routers, "links": links}, "tunnel", duration="1000s"))
    moments = []
    for link in links:
        sim.run_for(8)
        sim.apply({"link": link["name"], "do": "down"})
        moments.append(sim.now + 0.5)
        sim.run_for(4)
        sim.apply({"link": link["name"], "do": "up"})
    sim.close()
    records = read_timeline(sim.timeline_path)
    judge, tunnels = Forwarding(next(records)), 0
    for record in records:
        if moments and record["t"] > moments[0]:
            assert not judge.loops, (moments[0], judge.faults())
            del moments[0]
        judge.apply(record)
        tunnels += record["kind"] == "route" and any(link is None and far for link, far in record["via"])
    assert tunnels and not moments


def test_no_tunnel_ends_at_a_router_that_asks_for_no_transit_traffic():
    """RFC 7490 5.4. Only C is in both S's extended P-space and E's Q-space."""
    network = topology("S-E E-D D-C C-B B-A A-S")
    sim = settled(network, "tunnel")
    assert tunnel_to(sim, "C") in str(repair_of(sim, "S", "E")["alternates"])
    for link in network["links"][2:4]:
        link["cost"] = {end: 65535 if end == "C" else 1 for end in link["ends"]}
    sim = settled(network, "tunnel")
    assert tunnel_to(sim, "C") not in str(sim.show("S", "alternates"))
