"""FRR and BIRD in one area with routers that flood loads, or metrics by type of service."""

import pytest

from routebench.analysis.replay import measure
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.run.sweep import run_sweep
from routerd.core.config import TOS_BYTES
from tests.interop.labs import eventually, plan_of, running
from tests.support import require_command

pytestmark = pytest.mark.kernel

RING = ["a", "frr", "b", "bird", "c", "d"]
SCENARIO = {
    "topology": {"routers": RING, "links": [{"ends": [RING[n - 1], name]} for n, name in enumerate(RING)]},
    "routers": {name: {"impl": name} for name in ("frr", "bird")},
}


def next_routers(lab, source, target):
    branches = lab.routes()[source].get(str(lab.plan.router[target].loopback), [])
    return sorted(far for _, far in branches)


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_they_pass_the_loads_on_and_keep_their_routes(tmp_path, family):
    optimized = {"settings": {"ospf": {"multipath": "optimized", "multipath_interval": "250ms"}}}
    line = {"routers": RING[:5], "links": SCENARIO["topology"]["links"][1:5]}
    routers = SCENARIO["routers"] | dict.fromkeys("abc", optimized)

    def problem():
        if len({row["router"] for row in lab.show("a", "loads")}) < 3:
            return "a lacks the loads from beyond FRR or BIRD"
        for near, source in enumerate(RING[:5]):
            for far, target in enumerate(RING[:5]):
                if far != near and next_routers(lab, source, target) != [
                    RING[near + (1 if far > near else -1)]
                ]:
                    return f"{source} has no route to {target}"

    with running([{"topology": line, "routers": routers, "family": family}], tmp_path) as [lab]:
        eventually(problem)


@pytest.mark.parametrize("network", ["point-to-point", "broadcast"])
def test_marked_packets_avoid_them_where_they_can_and_their_routes_are_right(tmp_path, network):
    require_command("zebra")
    require_command("bird")
    keys = {"family": "ipv4", "clock": "virtual", "duration": "40s"}
    keys["link_defaults"] = {"cost": 1, "tos_cost": {"delay": 7}, "network": network}
    keys["probes"] = [{"from": "a", "to": "b", "tos": "delay", "interval": "500ms", "start": "25s"}]
    links = [*SCENARIO["topology"]["links"], {"ends": ["a", "far"], "area": 1}]
    links.insert(1, {"ends": ["a", "d"], "cost": 9})  # a third in the area, ahead of that to FRR
    links[0] = links[0] | {"cost": 9}  # so that a's normal way to c and d is through both
    plan = plan_of(SCENARIO | keys | {"topology": {"routers": [*RING, "far"], "links": links}})
    [record] = run_sweep([plan], tmp_path / "out", jobs=1).records
    assert (record.row["status"], record.row["probe_outage_s"]) == ("ok", 0), record.row["reason"]
    assert measure(record.folder / TIMELINE_FILE).detour is None
    ways = {
        (entry.get("value", 0), entry["prefix"]): [far for _, far in entry["via"]]
        for entry in read_timeline(record.folder / TIMELINE_FILE)
        if entry["kind"] in ("route", "selected_route") and entry["router"] == "a"
    }
    b, c = (str(plan.router[name].loopback) for name in "bc")
    assert ways[0, c] == ways[TOS_BYTES["delay"], b] == ["frr"]
    assert ways[TOS_BYTES["delay"], c] == ["d", "d"]
