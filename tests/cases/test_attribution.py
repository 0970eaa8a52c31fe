"""An event's figure is its own and is finished, in labs that are odd in some other way."""

import pytest
from pytest import approx

from tests.cases.test_judge import runs, warned


def run(links, duration, *events, routers=None, **keys):
    """A link is its ends, a letter each, with or without keys. An event is (at, link or router, do, keys)."""
    written = [(each, {}) if isinstance(each, str) else each for each in links]
    names = sorted({name for ends, _ in written for name in ends})
    scenario = {
        "topology": {"routers": names, "links": [{"ends": list(ends)} | more for ends, more in written]},
        "routers": routers or {},
        "profile": "fast",
        "duration": f"{duration}s",
        "events": [
            {"at": f"{at}s", "do": do} | ({"link": list(on)} if on[1:] else {"router": on}) | dict(*more)
            for at, on, do, *more in events
        ],
    }
    [found] = runs(scenario | keys)
    assert found.status == "ok"
    return found


def figures(found):
    return [event.convergence_s for event in found.events]


TRIANGLE = ["ab", "bc", "ca"]


def test_start_up_lasts_until_a_broadcast_link_is_in_use():
    found = run([("ab", {"network": "broadcast"}), "bc", "ca"], 100, profile="default")
    assert (found.stabilization_s, found.instability_count) == (approx(40.05, abs=0.01), 0)


@pytest.mark.parametrize(
    ("links", "first", "second"),
    [
        (TRIANGLE, ("ab", "blackhole"), ("ab", "set", {"cost": 2})),
        (TRIANGLE, ("ab", "blackhole", {"from": "a"}), ("ab", "blackhole")),
        (["abc", "ad", "bd", "cd"], ("abc", "blackhole", {"end": "a"}), ("abc", "down", {"end": "b"})),
    ],
)
def test_an_event_on_the_same_link_is_not_charged_for_a_running_dead_timer(links, first, second):
    found = run(links, 35, (20, *first), (21, *second))
    assert figures(found) == [None, None] and warned(found, "at 20s had not finished")


def test_losing_the_carrier_does_replace_a_black_hole():
    assert figures(run(TRIANGLE, 30, (20, "ab", "blackhole"), (21, "ab", "down")))[1] < 0.01


def test_an_adjacency_that_returns_when_a_loss_ends_is_no_chance():
    found = run(TRIANGLE, 50, (10, "ab", "set", {"loss": "90%"}), (40, "ab", "set", {"loss": "0%"}))
    assert 0 < figures(found)[1] < 2


@pytest.mark.parametrize("at", [100, 120])
def test_a_link_that_flaps_over_its_mtu_does_not_lengthen_a_figure(at):
    links = [*TRIANGLE, ("cd", {"mtu": {"c": 1300}}), "da"]
    keys = {"protocol": "eigrp", "profile": "default", "routers": {"d": {"externals": 100}}}
    found = run(links, 250, (at, "ab", "down"), **keys)
    assert warned(found, "c-d flapped") if at == 100 else figures(found)[0] < 0.1


def test_a_router_that_times_its_neighbours_out_does_not_lengthen_a_figure():
    hasty = {"d": {"settings": {"rip": {"update": "1s", "timeout": "2s"}}}}
    found = run([*TRIANGLE, "cd", "da"], 100, (40, "ab", "down"), protocol="rip", routers=hasty)
    assert figures(found) == [None] and warned(found, "flapped")


def test_a_small_step_in_delay_owns_what_it_does_to_bfd():
    found = run(["ab"], 6, (4, "ab", "set", {"delay": "10ms"}), settings={"bfd": {"interval": "3ms"}})
    assert found.events[0].outage_s == found.outage_s > 0


@pytest.mark.parametrize("harm", [{"delay": "6s"}, {"loss": "99%"}, {"rate": "1kbit"}, {"mtu": {"b": 1280}}])
def test_a_strained_link_has_no_figure_until_its_hold_time_has_passed(harm):
    found = run(TRIANGLE, 12, (10, "ab", "set", harm), protocol="rip")
    assert figures(found) == [None] and warned(found, "over a-b may yet time out")


@pytest.mark.parametrize("change", [{"delay": "50ms"}, {"loss": "0.1%"}, {"rate": "1Mbit"}, {"mtu": 1280}])
def test_a_link_that_is_not_strained_has_its_figure_at_once(change):
    assert figures(run(TRIANGLE, 12, (10, "ab", "set", change), protocol="rip")) == [0]


def test_a_probe_that_was_not_being_sent_saw_no_outage_of_0():
    probes = [{"from": "a", "to": "b", "start": "18s", "interval": "100ms"}]
    found = run(TRIANGLE, 25, (10, "ab", "blackhole"), (20, "ab", "up"), probes=probes)
    assert [event.probe_outage_s for event in found.events] == [None, 0]


def test_an_event_that_routing_never_got_over_says_so():
    found = run(["ab", ("bc", {"passive": True}), "ca"], 35, (10, "ca", "down"), (30, "ca", "up"))
    assert figures(found)[0] is None and warned(found, "down c-a at 10s", "still c does not reach a")


def test_a_restart_is_finished_though_a_neighbour_never_noticed():
    found = run([*TRIANGLE, ("ab", {"cost": 5})], 80, (60, "a", "restart"), protocol="rip", profile="default")
    assert figures(found)[0] < 6 and not found.warnings


def test_eigrp_that_lacks_an_equal_cost_path_is_named():
    links = ["ab", "bc", "cd", ("da", {"settings": {"a": {"eigrp": {"keys": [{"id": 1, "secret": "x"}]}}}})]
    assert warned(run([*links, "ad"], 20, protocol="eigrp"), "lacks the equal-cost path")


def test_a_router_cut_off_from_a_forwarding_address_is_no_way_out():
    """d goes through b to the gateway on the link b-c, which no path between routers crosses."""
    links = ["ab", "ac", "db", ("dc", {"cost": 2}), ("bc", {"cost": 9})]
    routers = {"a": {"externals": [{"prefix": "192.0.2.0/24", "forwarding": "10.1.4.9"}]}}
    found = run(links, 35, (10, "bc", "blackhole"), (30, "bc", "up"), family="ipv4", routers=routers)
    assert (found.outage_s, found.pairs_hit) == (approx(20), 0)


def test_a_start_that_falls_within_an_event_says_so():
    found = run([*TRIANGLE, "cd"], 25, (10, "ab", "blackhole"), routers={"d": {"start": "11s"}})
    assert found.stabilization_s > 1 and warned(found, "blackhole a-b at 10s", "stabilization_s may include")


@pytest.mark.parametrize(("link", "charged"), [("db", True), ("ab", False)])
def test_a_black_hole_on_a_spare_link_is_not_charged_to_the_next_event(link, charged):
    found = run([*TRIANGLE, ("cd", {"cost": 9}), "db"], 20, (10, "cd", "blackhole"), (11, link, "down"))
    assert figures(found) == [0, None if charged else approx(0, abs=0.01)]
    assert warned(found, "moved onto c-d") == charged
