"""DUAL in whole networks, beginning with the examples of RFC 7868 3.6."""

import pytest

from tests.eigrp.lab import LoopWatch, Tap, counter, down_reasons, entry, lab, lan, own_settings
from tests.eigrp.oracle import composite, is_correct

SQUARE = [("A", "B", 1), ("A", "D", 1), ("B", "C", 1), ("C", "D", 1)]  # N is A's loopback


def settled(topology, **options):
    sim = lab(topology, **options)
    LoopWatch(sim, strict=True)
    sim.run_for(1)
    return sim


def cost(sim, router):
    """In the RFC's units, where N costs A 1."""
    return (entry(sim, router, "A")["distance"] - entry(sim, "A", "A")["distance"]) // 256 + 1


def dialogue(tap, destination):
    return [(seen.sender, seen.type, seen.receiver) for seen in tap.about(destination, "query", "reply")]


def test_figure_2_stable_topology():
    sim = settled(SQUARE, k1=0)
    assert {router: cost(sim, router) for router in "ABCD"} == {"A": 1, "B": 2, "C": 3, "D": 2}
    assert {router: sim.loopback_routes()[router]["A"] for router in "BCD"} == {
        "B": ["A"],
        "C": ["B", "D"],
        "D": ["A"],
    }


def test_figure_3_the_neighbour_has_a_feasible_successor():
    sim = settled(SQUARE, k1=0)
    tap = Tap(sim)
    sim.apply({"link": ["A", "D"], "do": "down"})
    assert entry(sim, "D", "A")["state"] == "active"
    sim.run_for(1)
    assert dialogue(tap, "A") == [("D", "query", "C"), ("C", "reply", "D")]
    [reply] = tap.about("A", "reply")
    assert reply.route(sim.plan.router["A"].loopback)["delay"] == entry(sim, "C", "A")["distance"]
    assert (cost(sim, "C"), cost(sim, "D")) == (3, 4)
    assert (sim.loopback_routes()["C"]["A"], sim.loopback_routes()["D"]["A"]) == (["B"], ["C"])
    assert not [seen for seen in tap.about("A") if {"A", "B"} & {seen.sender, seen.receiver}]


def test_figure_4_no_feasible_successor():
    sim = settled(SQUARE[:3], k1=0)
    tap = Tap(sim)
    sim.apply({"link": ["A", "B"], "do": "down"})
    sim.run_for(1)
    assert dialogue(tap, "A") == [("B", "query", "C"), ("C", "reply", "B")]
    assert not any(seen.route(sim.plan.router["A"].loopback)["reachable"] for seen in tap.about("A"))
    assert (entry(sim, "B", "A"), entry(sim, "C", "A"), cost(sim, "D")) == (None, None, 2)


def test_a_feasible_successor_repairs_at_once_and_without_a_query():
    sim = settled([("A", "B", 10), ("A", "C", 5), ("B", "C", 10)])
    before = entry(sim, "B", "A")
    assert (len(before["successors"]), len(before["feasible_successors"])) == (1, 1)
    assert before["feasible_distance"] == composite(510, 10**6)
    tap = Tap(sim)
    sim.apply({"link": ["A", "B"], "do": "down"})
    assert sim.loopback_routes()["B"]["A"] == ["C"]
    sim.run_for(1)
    after = entry(sim, "B", "A")
    assert (after["feasible_distance"], after["distance"]) == (composite(510, 10**6), composite(515, 10**6))
    assert dialogue(tap, "A") == []


def test_a_feasible_successor_that_is_not_the_best_path_does_not_keep_the_route_passive():
    sim = settled([("A", "B", 10), ("A", "C", 5), ("B", "C", 50), ("A", "D", 11), ("B", "D", 5)])
    sim.apply({"link": ["A", "B"], "do": "down"})
    assert entry(sim, "B", "A")["state"] == "active"
    sim.run_for(1)
    assert sim.loopback_routes()["B"]["A"] == ["D"]


def test_a_stale_feasible_distance_costs_no_equal_path():
    sim = settled([("A", "B", 10), ("A", "C", 5), ("B", "C", 15), ("A", "D", 12), ("B", "D", 8)])
    sim.apply({"link": ["A", "B"], "do": "down"})
    assert sim.loopback_routes()["B"]["A"] == ["C"]
    sim.run_for(1)
    assert sim.loopback_routes()["B"]["A"] == ["C", "D"]


def active_states(sim, router, destination):
    """Fills with the query origins that the route passes through; None is passive."""
    states, check = [], sim.after_step

    def watch(name):
        check(name)
        row = entry(sim, router, destination)
        state = row["query_origin"] if row else None
        if state != (states[-1] if states else None):
            states.append(state)

    sim.after_step = watch
    return states


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ({"BC": 100}, [1, None]),  # (4), (15)
        ({"AB": 100}, [3, None]),  # (3), (13)
        ({"BC": 100, "CB": 200}, [1, 0, None]),  # (9), (14)
        ({"BC": 100, "CB": 400, "AG": 150}, [1, 0, 1, None]),  # (9), (11)
        ({"AB": 100, "BC": 5}, [3, 2, None]),  # (10), (16)
        ({"BC": 100, "AB": 120}, [1, 2, None]),  # (5), (16)
        ({"BC": 100, "AB": 120, "AG": 150}, [1, 2, 3, None]),  # (5), (12)
    ],
)
def test_the_four_active_states(costs, expected):
    """C reaches A by B. Each has a detour that is not feasible. E is slow to reply, so changes overlap."""
    detours = [("B", "F", 80), ("F", "A", 10), ("C", "G", 60), ("G", "A", 10)]
    sim = settled([("A", "B", 1), ("B", "C", 1), ("C", "E", 1), *detours])
    states = active_states(sim, "C", "A")
    tap = Tap(sim, drop=lambda seen: seen.sender == "E" and seen.type == "reply")
    for ends, new_cost in costs.items():
        sim.apply({"link": list(ends), "do": "set", "cost": new_cost})
        sim.run_for(1)
    assert sim.loopback_routes()["C"]["A"] == ["B"]
    tap.drop = lambda seen: False
    sim.run_for(10)
    assert states == expected
    assert is_correct(sim)


def waiting_line(**settings):
    """B loses A and asks C, which asks D, whose replies vanish although its transport is never reset."""
    sim = settled([("A", "B", 1), ("B", "C", 1), ("C", "D", 1)], retry_limit=1000, **settings)
    tap = Tap(sim, drop=lambda seen: seen.sender == "D" and seen.type == "reply")
    sim.apply({"link": ["A", "B"], "do": "down"})
    return sim, tap


def test_stuck_in_active_resets_only_the_neighbour_that_is_silent():
    sim, tap = waiting_line()
    sim.run_until(180.9)
    assert entry(sim, "B", "A")["state"] == "active"
    [question] = [seen for seen in tap.about("A", "sia-query") if seen.sender == "B"]
    [answer] = tap.about("A", "sia-reply")
    assert question.time == pytest.approx(91, abs=0.01)
    assert (answer.sender, answer.route(sim.plan.router["A"].loopback)["active"]) == ("C", True)
    sim.run_until(182)
    assert (down_reasons(sim, "B"), down_reasons(sim, "C")) == (["interface down"], ["stuck in active"])
    assert entry(sim, "B", "A") is None


def test_three_sia_replies_are_the_most_that_a_neighbour_gets():
    sim, tap = waiting_line(extra=own_settings("B", active_time="20s"))
    sim.run_until(40.9)
    assert [round(seen.time) for seen in tap.about("A", "sia-reply")] == [11, 21, 31]
    assert down_reasons(sim, "B") == ["interface down"]
    sim.run_until(41.1)
    assert down_reasons(sim, "B") == ["interface down", "stuck in active"]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_ring_of_five_keeps_no_route_of_a_lost_neighbour(family):
    """FRR 3709, 943 and 22839: no router has a feasible successor toward its neighbours."""
    sim = settled("ring5", family=family)
    for router in sim.nodes:
        sim.apply({"router": router, "do": "fail"})
        sim.run_for(15.1)
        assert is_correct(sim)
        assert all(entry(sim, other, router) is None for other in sim.nodes if other != router)
        sim.apply({"router": router, "do": "recover"})
        sim.wait(lambda: is_correct(sim), within=0.1)


def test_the_successor_is_told_poison_and_nothing_else():
    sim = lab([("A", "B", 1)])
    tap = Tap(sim)
    sim.run_for(1)
    loopback = sim.plan.router["A"].loopback
    assert [seen.route(loopback)["reachable"] for seen in tap.about("A") if seen.sender == "B"] == [False]


@pytest.mark.parametrize("split_horizon", [True, False])
def test_a_hub_passes_routes_between_spokes_only_without_split_horizon(split_horizon):
    sim = lab(lan("hub", "a", "b"), split_horizon=split_horizon)
    Tap(sim, drop=lambda seen: "hub" not in (seen.sender, seen.receiver))
    sim.run_for(1)
    assert sim.loopback_routes()["a"].get("b") == (None if split_horizon else ["hub"])


def test_a_stub_gives_no_transit_and_is_not_queried():
    sim = settled([("A", "B", 1), ("B", "S", 1), ("S", "C", 1)], extra=own_settings("S", stub=["connected"]))
    assert sim.loopback_routes()["B"] == {"A": ["A"], "S": ["S"]}
    assert set(sim.loopback_routes()["S"]) == {"A", "B", "C"}
    sim.apply({"link": ["A", "B"], "do": "down"})
    sim.run_for(1)
    assert counter(sim, "B", "sent.query") == 0
    assert set(sim.loopback_routes()["S"]) == {"B", "C"}


@pytest.mark.parametrize(
    ("stub", "loopback", "external"),
    [(["connected"], True, False), (["redistributed"], False, True), (["receive-only"], False, False)],
)
def test_a_stub_advertises_what_it_is_set_to(stub, loopback, external):
    router = {"settings": {"eigrp": {"stub": stub}}, "externals": [{"prefix": "192.0.2.0/24"}]}
    sim = settled("line2", extra={"routers": {"r2": router}})
    assert ("r2" in sim.loopback_routes()["r1"], "192.0.2.0/24" in sim.routes("r1")) == (loopback, external)
    assert sim.loopback_routes()["r2"] == {"r1": ["r1"]}
