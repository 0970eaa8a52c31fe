"""The measurement itself: known route changes in, known metrics out."""

import json

import pytest

from tests.kernel.labs import SILENT, live, records, run, wait_for

pytestmark = pytest.mark.kernel

# Seconds after the script begins, router, destination, next hop.
SCRIPT = {
    "first": (0.0, "r1", "r2", "r2"),
    "second": (0.0, "r1", "r3", "r2"),
    "third": (0.02, "r2", "r1", "r1"),
    "fourth": (0.02, "r2", "r3", "r3"),
    "fifth": (0.04, "r3", "r2", "r2"),
    "correct": (0.1, "r3", "r1", "r2"),
    "loop": (0.7, "r2", "r3", "r1"),
    "loop ends": (0.75, "r2", "r3", "r3"),
    "black hole": (1.3, "r2", "r1", None),
    "black hole ends": (1.42, "r2", "r1", "r1"),
}


def scripted_errors(tmp_path):
    scenario = {"topology": "line3", "family": "ipv4", "quiet_window": "300ms", **SILENT}
    with live(scenario, tmp_path) as lab:
        epoch = lab.call("epoch")
        running, go = [], lab.folder / "go"
        for router in lab.plan.router:
            steps = {name: step for name, step in SCRIPT.items() if step[1] == router}
            orders = [
                (at, lab.loopback(destination), hop and lab.address(hop, router))
                for at, _, destination, hop in steps.values()
            ]
            ready = lab.folder / f"{router}.ready"
            running.append((steps, lab.script(router, "scripted.py", json.dumps(orders), ready, go)))
            wait_for(ready.exists)
        begin = lab.now() + 0.2
        go.with_suffix(".new").write_text(repr(epoch + begin))
        go.with_suffix(".new").rename(go)
        lab.wait(begin + 1.5)
        at = {name: t - epoch for steps, result in running for name, t in zip(steps, result(), strict=True)}
        lab.wait(max(at.values()) + 0.4)
        metrics = lab.metrics()
        started = max(record["t"] for record in records(lab.folder, "router"))
    loop, black_hole = at["loop ends"] - at["loop"], at["black hole ends"] - at["black hole"]
    stabilization = at["correct"] - started
    if metrics.status != "ok":
        return {metrics.reason: 1}
    return {
        "counts": (metrics.route_changes, metrics.instability_count, metrics.outage_count) != (10, 2, 2),
        "stabilization_s": metrics.stabilization_s - stabilization,
        "loop_s": metrics.loop_s - loop,
        "outage_s": metrics.outage_s - (loop + black_hole),
        "cumulative_instability_s": metrics.cumulative_instability_s - (stabilization + loop + black_hole),
    }


def test_scripted_routes_give_their_metrics_within_2_ms(tmp_path):
    """A virtual machine may stand still between the script's clock and its request, so there are a few
    tries. An error of the harness's own would be in all of them."""
    tries = []
    while len(tries) < 5:
        tries.append(scripted_errors(tmp_path))
        if all(abs(error) < 0.002 for error in tries[-1].values()):
            return
    pytest.fail(f"errors: {tries}")


def test_a_black_hole_is_found_by_the_dead_interval(tmp_path):
    events = [{"at": "2.5s", "link": ["r1", "r2"], "do": "blackhole"}]
    scenario = {"topology": "ring4", "protocol": "ospf", "duration": "7.5s", "events": events}
    metrics, outcome, _ = run(scenario, tmp_path)
    assert metrics.status == "ok", metrics.reason
    assert 3 <= metrics.events[0].convergence_s <= 4.2
    assert outcome.health["observer_lag_s"]["probes"] > 1000
    assert metrics.memory_mb > 0.5
    assert metrics.cpu_s > 0
