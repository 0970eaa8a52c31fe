"""Labs with their own addresses, hosts and policies."""

import pytest

from tests.analysis.script import Script


def lab(path, **fields):
    """The host x is behind router a, and y behind b, which has no loopback. c has IPv6 too, as has a."""
    script = Script(path, ["ax", "ab", "by", "ac", "bc"])
    script.records[1:] = [record for record in script.records[1:] if record["router"] in "abc"]
    script.records[0] |= {
        "own": True,
        "routers": {"a": "1.1.1.1/32", "b": None, "c": "3.3.3.3/32"},
        "starts": dict.fromkeys("abc", 0),
        "hosts": {"x": {"0.0.0.0/0": [[0, "a"]]}, "y": {"0.0.0.0/0": [[2, "b"]]}},
        "forwarding": {"a": ["ipv4"], "b": ["ipv4"], "c": ["ipv4"]},
        "addresses": {
            "a": [["1.1.1.1/32", None], ["10.0.0.1/24", 0], ["10.0.1.1/24", 1], ["fd00::1/64", 3]],
            "b": [["10.0.1.2/24", 1], ["10.0.2.1/24", 2]],
            "c": [["3.3.3.3/32", None], ["fd00::2/64", 3]],
            "x": [["10.0.0.2/24", 0]],
            "y": [["10.0.2.2/24", 2]],
        },
    } | fields
    script.route(30, "a", "10.0.2.0/24", "b")  # long after a quiet window, as BGP may
    script.route(30, "b", "10.0.0.0/24", "a")
    return script


def test_pairs_that_policy_never_allowed_are_left_out_with_a_warning(tmp_path):
    metrics = lab(tmp_path).measure()
    assert (metrics.status, metrics.stabilization_s, metrics.outage_s) == ("ok", 30, 0)
    assert "are not judged, such as b to a at 1.1.1.1" in metrics.warnings[0]


def test_a_pair_that_delivered_must_go_on_delivering(tmp_path):
    script = lab(tmp_path)
    script.link(50, "ab", "down")
    assert script.measure().status == "unsettled"
    for router, prefix, far in (("a", 2, "c"), ("c", 2, "b"), ("b", 0, "c"), ("c", 0, "a")):
        script.route(52, router, f"10.0.{prefix}.0/24", far)
    metrics = script.measure()
    # a and x lose b and y. b loses x, and y loses x; neither ever reached a's loopback.
    assert (metrics.status, metrics.outage_s, metrics.pairs_hit, metrics.lost_pair_s) == ("ok", 2, 6, 12)


def without_a_route(path, router, far, **fields):
    """`router` reached y through `far`, until their link goes down."""
    script = lab(path, **fields)
    script.route(30, "c", "10.0.2.0/24", "b")
    script.link(50, "".join(sorted(router + far)), "down")
    return script


def test_bgp_may_leave_a_spine_without_a_route(tmp_path):
    script = without_a_route(tmp_path, "c", "b", spines=["c"])
    assert script.measure().status == "unsettled"  # its route still leads over the dead link
    script.route(52, "c", "10.0.2.0/24", "")
    metrics = script.measure()
    assert metrics.status == "ok" and "c was left with no route to" in metrics.warnings[1]
    script.link(60, "bc", "up")
    assert script.measure().status == "unsettled"  # the fault is over, so the pair counts again
    script.route(68, "c", "10.0.2.0/24", "b")
    repair = script.measure().events[1]
    assert (repair.convergence_s, repair.outage_s, repair.lost_pair_s) == (8, 0, 0)  # it lost nothing


@pytest.mark.parametrize(("router", "spines"), [("c", []), ("a", ["c"])])
def test_no_other_router_may_be_left_so(tmp_path, router, spines):
    script = without_a_route(tmp_path, router, "b", spines=spines)
    script.route(52, router, "10.0.2.0/24", "")
    script.route(52, "b", "10.0.0.0/24", "c" if router == "a" else "a")
    script.route(52, "c", "10.0.0.0/24", "a")
    assert script.measure().status == "unsettled"


def test_a_lab_in_which_nothing_delivers_is_unsettled(tmp_path):
    addresses = {name: [[f"{number}.0.0.1/32", None]] for number, name in enumerate("abcxy", 1)}
    metrics = lab(tmp_path, addresses=addresses, forwarding={}, hosts={"x": {}, "y": {}}).measure()
    assert (metrics.status, metrics.outage_s, metrics.stabilization_s) == ("unsettled", None, None)


def test_a_link_that_was_in_use_is_waited_for(tmp_path):
    script = lab(tmp_path, hold_s=40, forming_s=60)
    for link in script.records[0]["links"]:
        link["ports"] = {name: {"passive": False} for name in link["ends"]}
    script.link(50, "ab", "down")
    for router, prefix, far in (("a", 2, "c"), ("c", 2, "b"), ("b", 0, "c"), ("c", 0, "a")):
        script.route(52, router, f"10.0.{prefix}.0/24", far)
    script.link(60, "ab", "up")
    metrics = script.measure()
    assert [event.convergence_s for event in metrics.events] == [2, None] and metrics.unfinished
    script.route(95, "a", "10.0.2.0/24", "b")
    script.route(95, "b", "10.0.0.0/24", "a")
    assert [event.convergence_s for event in script.measure().events] == [2, 35]


@pytest.mark.parametrize(("lost_at", "warned"), [(35, False), (70, True)])
def test_an_outage_that_nothing_provoked_is_pointed_out(tmp_path, lost_at, warned):
    script = lab(tmp_path, hold_s=10, forming_s=30)
    for link in script.records[0]["links"]:
        link["ports"] = {name: {"passive": False} for name in link["ends"]}
    script.route(lost_at, "a", "10.0.2.0/24", "")
    script.route(lost_at + 2, "a", "10.0.2.0/24", "b")
    assert any("no recent event" in warning for warning in script.measure().warnings) == warned


def test_pairs_that_deliver_only_after_the_first_event_show_that_it_came_too_soon(tmp_path):
    script = lab(tmp_path)
    script.link(40, "bc", "down")
    assert "before the lab had settled" not in script.measure().warnings[0]
    script.route(45, "b", "1.1.1.1/32", "a")
    assert "2 deliver at the end, so the first event may" in script.measure().warnings[0]  # from b, and y
