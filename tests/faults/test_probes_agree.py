"""Probes between all pairs lose what `lost_pair_s` says that the tables lose, for each kind of fault."""

import pytest

from tests.faults.labs import TOPOLOGY, TRIANGLE
from tests.kernel.labs import records, run

pytestmark = pytest.mark.kernel

INTERVAL = 0.02
AT = 4.0
LAN = TOPOLOGY | {"link_defaults": {"cost": 1}}
# b is the way between a and c, and there is a dearer way round it.
THROUGH_B = TRIANGLE | {"links": [*TRIANGLE["links"][:2], {"ends": ["a", "c"], "cost": 10}]}
AB = {"link": ["a", "b"]}
FAULTS = {  # each with whether it must lose packets for longer than probes can miss
    "down": (THROUGH_B, AB | {"do": "down"}, True),
    "blackhole": (THROUGH_B, AB | {"do": "blackhole"}, True),
    "one way": (THROUGH_B, AB | {"do": "blackhole", "from": "a"}, True),
    "total loss": (THROUGH_B, AB | {"do": "set", "loss": "100%"}, True),
    "shutdown": (THROUGH_B, AB | {"do": "shutdown", "end": "a"}, True),
    "mtu": (THROUGH_B, AB | {"do": "set", "mtu": {"a": 1400}}, False),
    "cost": (THROUGH_B, AB | {"do": "set", "cost": 50}, False),
    "port down": (LAN, {"link": "lan", "do": "down", "end": "a"}, True),
    "port blackhole": (LAN, {"link": "lan", "do": "blackhole", "end": "a"}, True),
    "fail": (THROUGH_B, {"router": "b", "do": "fail"}, True),
    "restart": (THROUGH_B, {"router": "b", "do": "restart"}, True),
    "withdraw": (LAN, {"router": "a", "do": "withdraw"}, False),
}
QUICK = ("one way", "shutdown", "port down", "fail")


@pytest.mark.parametrize(
    "fault", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in FAULTS]
)
def test_within_the_probes_interval(fault, tmp_path):
    topology, event, loses = FAULTS[fault]
    timers = {"hello": "250ms", "dead": "1s", "spf": {"schedule": "hold", "delay": "300ms", "hold": "300ms"}}
    scenario = {
        "topology": topology,
        "protocol": "ospf",
        "settings": {"ospf": timers},
        "duration": "9s",
        "probes": [{"from": "all", "to": "all", "interval": f"{INTERVAL}s", "start": "3s"}],
        "events": [{"at": f"{AT}s"} | event],
    }
    metrics, _, folder = run(scenario, tmp_path)
    assert metrics.status == "ok", metrics.reason
    flows = records(folder, "begin")[0]["flows"]
    assert len(flows) == 6
    gone = {event["router"]} if event["do"] == "fail" else set()
    gaps = [
        gap["end"] - gap["start"]
        for gap in records(folder, "gap")
        if gap["end"] > AT and not gone & {flows[gap["flow"]]["from"], flows[gap["flow"]]["to"]}
    ]
    judged = metrics.events[0]
    print(f"{fault}: probes {sum(gaps):.3f} s in {len(gaps)} gaps, lost_pair_s {judged.lost_pair_s:.3f}")
    assert sum(gaps) == pytest.approx(judged.lost_pair_s, abs=INTERVAL * max(len(gaps), judged.pairs_hit, 1))
    assert judged.lost_pair_s > 10 * INTERVAL or not loses
