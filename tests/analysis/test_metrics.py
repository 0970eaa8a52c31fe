import pytest
from pytest import approx

from routebench.analysis.replay import measure
from routebench.errors import InputError
from tests.analysis.script import Script, triangle


def test_a_black_hole_then_a_loop_then_a_repair(tmp_path):
    script = triangle(tmp_path)
    script.link(20, "ab", "blackhole")
    script.routes(23, "ab:c ba:c")
    script.routes(23, "cb:a")
    script.routes(23.5, "cb:b")
    script.link(50, "ab", "up")
    script.routes(51, "ab:b")
    script.routes(51.25, "ba:a")
    metrics = script.measure()
    assert (metrics.status, metrics.stabilization_s, metrics.instability_count) == ("ok", 2, 2)
    assert metrics.cumulative_instability_s == metrics.instability_pct == 2 + 3.5 + 0.25
    assert (metrics.outage_count, metrics.outage_s, metrics.loop_s) == (1, 3.5, 0.5)
    assert metrics.route_changes == 12
    assert [(e.convergence_s, e.outage_s, e.loop_s) for e in metrics.events] == [
        (3.5, 3.5, 0.5),
        (1.25, 0, 0),
    ]


def test_what_was_never_reached_is_empty(tmp_path):
    script = Script(tmp_path, ["ab"])
    script.routes(1, "ab:b")
    script.link(10, "ab", "up")
    metrics = script.measure()
    assert (metrics.status, metrics.reason) == ("unsettled", "at the end b does not reach a")
    assert metrics.stabilization_s is metrics.cumulative_instability_s is metrics.outage_s is None
    assert metrics.instability_count is metrics.events[0].convergence_s is None


def test_an_activity_that_is_open_at_the_end_counts_until_then(tmp_path):
    script = triangle(tmp_path)
    script.link(90, "ab", "down")
    metrics = script.measure()
    assert (metrics.status, metrics.outage_s, metrics.cumulative_instability_s) == ("unsettled", 10, 12)
    assert metrics.events[0].convergence_s is None


def test_an_event_that_changes_nothing_converges_in_zero(tmp_path):
    script = triangle(tmp_path)
    script.link(20, "ab", "blackhole")
    script.link(21, "ab", "up")
    metrics = script.measure()
    assert [event.convergence_s for event in metrics.events] == [None, 0]
    assert (metrics.outage_s, metrics.cumulative_instability_s) == (1, 3)


def test_one_dead_equal_cost_branch_is_an_outage(tmp_path):
    script = triangle(tmp_path)
    script.link(10, "bc", "down")
    script.routes(10, "bc:a cb:a ac:bc")
    script.routes(14, "ac:c")
    metrics = script.measure()
    assert (metrics.outage_s, metrics.loop_s) == (4, 4)


def test_a_stale_route_is_incorrect_but_no_outage(tmp_path):
    script = triangle(tmp_path)
    script.router(10, "c", "failed")
    script.routes(12, "ac:b bc:a")
    script.routes(30, "ac: bc:")
    metrics = script.measure()
    assert (metrics.outage_s, metrics.loop_s, metrics.events[0].convergence_s) == (0, 18, 20)
    assert metrics.routes["c"] == {}


def test_a_default_route_serves_and_is_never_stale(tmp_path):
    script = Script(tmp_path, ["ab", "bc"])
    script.route(1, "a", "0.0.0.0/0", "b")
    script.routes(1, "ba:a bc:c ca:b cb:b")
    script.router(10, "c", "failed")
    script.routes(11, "bc:")
    metrics = script.measure()
    assert (metrics.status, metrics.stabilization_s, metrics.events[0].convergence_s) == ("ok", 1, 1)


def test_stabilization_runs_from_the_last_start(tmp_path):
    script = Script(tmp_path, ["ab", "bc", "ac"], starts={"c": 20})
    script.records[0]["links"][2]["ends"]["c"] = "eth1"
    script.routes(1, "ab:b ba:a")
    script.add(20, "router", router="c", state="running")
    script.note(20.125, "c", "neighbor_up", interface="eth0")
    script.note(20.25, "c", "neighbor_up", interface="eth1")
    script.routes(21, "ac:b bc:c ca:b cb:b")
    metrics = script.measure()
    assert (metrics.stabilization_s, metrics.adjacency_s, metrics.outage_count) == (1, 0.25, 0)


@pytest.mark.parametrize(("noisy", "expected"), [(False, 40), (True, 1)])
def test_a_late_change_belongs_to_the_event_unless_chance_could_cause_it(tmp_path, noisy, expected):
    script = triangle(tmp_path, noisy=noisy)
    script.link(20, "ab", "up")
    script.routes(21, "ab:c")
    script.routes(60, "ab:b")
    assert script.measure().events[0].convergence_s == expected


def test_events_of_one_moment_share_their_aftermath(tmp_path):
    script = triangle(tmp_path)
    script.link(20, "ab", "down")
    script.link(20.001, "ac", "down", at=20)
    script.routes(22, "ab: ac: ba: ca:")
    assert [event.convergence_s for event in script.measure().events] == approx([2, 1.999])


def test_phases_add_up_to_the_convergence(tmp_path):
    script = triangle(tmp_path)
    script.link(20, "ab", "blackhole")
    script.note(23, "a", "neighbor_down")
    script.note(23, "a", "computed")
    script.routes(23, "ab:c")
    script.note(23.5, "b", "heard")
    script.note(23.75, "b", "computed")
    script.routes(23.875, "ba:c")
    script.note(24, "b", "neighbor_down")
    [e] = script.measure().events
    assert (e.detection_s, e.propagation_s, e.computation_s, e.installation_s) == (3, 0.5, 0.25, 0.125)


def test_a_probe_gap_is_shared_among_the_events_that_it_spans(tmp_path):
    script = triangle(tmp_path, flows=[{"probe": True}])
    script.add(3, "gap", flow=0, start=0, end=2)
    script.link(20, "ab", "blackhole")
    script.link(21, "ab", "up")
    script.add(22, "gap", flow=0, start=20, end=21.25)
    metrics = script.measure()
    assert (metrics.probe_outage_s, [event.probe_outage_s for event in metrics.events]) == (1.25, [1, 0.25])


def test_an_event_within_start_up_is_warned_of(tmp_path):
    script = triangle(tmp_path)
    script.link(3, "ab", "up")
    assert "stabilization_s may include it" in script.measure().warnings[0]


def test_a_mismatch_is_named(tmp_path):
    script = Script(tmp_path, ["ab"])
    script.note(1, "a", "mismatch", interface="eth0", what="mtu", ours=1400, theirs=1500)
    assert "mtu mismatch at a eth0: ours 1400, theirs 1500" in script.measure().reason


def test_late_records_are_put_in_order_or_spoil_the_run(tmp_path):
    def run(disorder_s):
        script = triangle(tmp_path, disorder_s=disorder_s)
        script.routes(21, "ab:c ba:c")
        script.note(22, "a", "heard")
        script.link(20, "ab", "down")
        return script.measure()

    assert (run(5).status, run(5).outage_s) == ("ok", 1)
    assert run(0.5).status == "invalid"


def test_a_killed_run_is_readable_and_failed(tmp_path):
    path = triangle(tmp_path).write(end=False)
    path.write_text(path.read_text() + '{"t": 3, "ki')
    metrics = measure(path)
    assert (metrics.status, metrics.stabilization_s) == ("failed", None)
    assert metrics.routes["a"]["10.0.0.2/32"] == ["b"]


def test_a_damaged_or_newer_timeline_is_refused(tmp_path):
    path = triangle(tmp_path).write()
    text = path.read_text()
    path.write_text(text.replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="upgrade"):
        measure(path)
    path.write_text(text + "junk\n")
    with pytest.raises(InputError, match=r"timeline.jsonl:12"):
        measure(path)


@pytest.mark.parametrize(("counting", "expected"), [("abc", 3), ("ab", None)])
def test_spf_runs_are_given_only_when_every_router_counts_them(tmp_path, counting, expected):
    script = triangle(tmp_path)
    for name in "abc":
        script.note(3, name, "neighbor_up")
    for name in counting:
        script.note(3, name, "spf")
    assert script.measure().spf_runs == expected


def with_costs(script, max_paths=2):
    header = script.records[0]
    for link in header["links"]:
        link["ports"] = {name: {"metric": 1, "area": 0, "passive": False} for name in link["ends"]}
    header["costs"] = {
        "areas": dict.fromkeys(script.names, 0),
        "max_paths": dict.fromkeys(script.names, max_paths),
    }
    return script


def test_a_longer_path_at_the_end_is_named(tmp_path):
    script = with_costs(triangle(tmp_path))
    assert script.measure().warnings == []
    script.routes(3, "ab:c")
    assert script.measure().warnings == [
        "at the end a reaches b through c, on a longer path than the costs give (1, through b)"
    ]


@pytest.mark.parametrize(
    ("max_paths", "warnings"), [(1, []), (2, ["at the end a lacks the equal-cost path to c through d"])]
)
def test_a_missing_equal_cost_path_is_named_if_the_router_should_have_it(tmp_path, max_paths, warnings):
    script = with_costs(Script(tmp_path, ["ab", "bc", "cd", "ad"]), max_paths)
    script.routes(1, "ab:b ac:b ad:d ba:a bc:c bd:ac ca:bd cb:b cd:d da:a db:ac dc:c")
    assert script.measure().warnings == warnings


def test_a_change_of_weight_alone_is_no_route_change(tmp_path):
    script = triangle(tmp_path)
    script.add(20, "route", router="a", prefix=script.loopbacks["b"], via=[[0, "b", 7]])
    assert (script.measure().route_changes, script.measure().instability_count) == (6, 0)


@pytest.mark.parametrize("tells", [True, False])
@pytest.mark.parametrize(("flap_at", "expected"), [(21, None), (25, 3)])
def test_a_flap_by_chance_is_never_part_of_a_convergence(tmp_path, tells, flap_at, expected):
    script = Script(tmp_path, ["ab", "bc", "ac", "cd"], disorder_s=100)
    header = with_costs(script).records[0]
    header["timers"] = {"hold": 4, "forming": 2, "pace": 0.1, "spread": 10}
    header["links"][3]["ports"]["c"]["loss"] = 0.3
    header["links"][3]["ends"]["c"] = "eth3"
    script.routes(1, "ab:b ac:c ad:c ba:a bc:c bd:c ca:a cb:b cd:d da:c db:c dc:c")
    script.link(20, "ab", "blackhole")
    script.routes(23, "ab:c ba:c")
    for t, note, route in ((1, "up", "cd:d"), (flap_at, "down", "cd:"), (27, "up", "cd:d")):
        if tells:
            script.note(t, "c", f"neighbor_{note}", interface="eth3")
        script.routes(t, route)
    metrics = script.measure()
    assert metrics.events[0].convergence_s == expected
    assert ("cd flapped by chance at 21s" in "".join(metrics.warnings)) == (expected is None)


@pytest.mark.parametrize(("default_route", "convergence_s"), [(False, 1), (True, 17)])
def test_tidying_an_unreachable_route_away_counts_only_if_it_hid_another(
    tmp_path, default_route, convergence_s
):
    script = triangle(tmp_path)
    script.route(2, "a", "10.9.0.0/24", "b")
    script.route(2, "a", "0.0.0.0/0", "b" * default_route)
    script.add(20, "event", at=20, event="withdraw", target="b")
    script.add(21, "route", router="a", prefix="10.9.0.0/24", via=[[None, None]])
    script.route(37, "a", "10.9.0.0/24", "")
    assert script.measure().events[0].convergence_s == convergence_s
