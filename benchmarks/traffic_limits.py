"""Runs the studies' loads at rising speed-ups, until a run is invalid."""

import tempfile
from pathlib import Path

from routebench.analysis.replay import measure
from routebench.backends import netns
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE

REAL_SECONDS = 3
SPEEDUPS = (1, 2, 5, 10, 20)
LOADS = (  # topology, link, senders, each one's rate
    ("line2", "10Mbit", "r1", "40Mbit"),
    *(("mesh5", link, "all", "100Mbit") for link in ("100Mbit", "10Mbit", "1Mbit", "128kbit")),
)


def is_valid(topology: str, link: str, senders: str, rate: str, speedup: int) -> bool:
    scenario = {
        "topology": topology,
        "protocol": "rip",  # its routes outlast the run, so the links stay loaded
        "duration": f"{REAL_SECONDS * speedup}s",
        "link_defaults": {"rate": link},
        "traffic": [{"from": senders, "to": "farthest", "rate": rate, "size": 1500}],
    }
    (plan,) = plan_runs(load_scenario(scenario), speedup=speedup)
    netns.require(plan)
    with tempfile.TemporaryDirectory() as folder:
        health = netns.execute(plan, Path(folder), lambda t: None).health
        metrics = measure(Path(folder, TIMELINE_FILE))
    if metrics.status == "failed":
        raise SystemExit(metrics.reason)
    shortfall, distortion = (health[name]["worst"] for name in ("traffic_shortfall", "queue_distortion"))
    verdict = f"invalid: {metrics.reason.partition(';')[0]}" if metrics.status == "invalid" else "valid"
    load = f"{topology}, {rate} from {senders} on {link}, x{speedup}"
    print(f"{load:<46} shortfall {shortfall:5.1%}  distortion {distortion:5.1%}  {verdict}", flush=True)
    return metrics.status != "invalid"


if __name__ == "__main__":
    for load in LOADS:
        for speedup in SPEEDUPS:
            if not is_valid(*load, speedup):
                break
