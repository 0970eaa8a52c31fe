"""How many of a router's periodic packets an overloaded link loses, as its neighbour counts them."""

from typing import NamedTuple

from tests.kernel.labs import live, records
from tests.simulation import simulate

LINK_MBIT = 10
DRAIN_S = 0.3


class Measured(NamedTuple):
    loss: float
    sent: int
    reason: str  # why the run is invalid
    health: dict


def overloaded(times, pattern, seconds, period=0.01, streams=1, **link):
    """RIP's updates stand for hellos: they are as small, and none is sent in answer to a loss."""
    flow = {"rate": f"{times * LINK_MBIT:g}Mbit", "pattern": pattern, "streams": streams}
    return {
        "topology": "line2",
        "protocol": "rip",
        "settings": {"rip": {"update": f"{period:g}s", "timeout": "1h", "triggered_updates": False}},
        "link_defaults": {"rate": f"{LINK_MBIT}Mbit", "queue": {"length": 30}} | link,
        "traffic": [{"from": "r1", "to": "r2", **flow}],
        "events": [{"at": f"{seconds:g}s", "router": "r1", "do": "stop"}],
        "duration": f"{seconds + DRAIN_S:g}s",
    }


def _received(counters):
    return next(row["value"] for row in counters if row["counter"] == "received")


def in_the_simulator(scenario):
    sim = simulate(scenario)
    sim.run_until(sim.plan.duration)
    return 1 - _received(sim.show("r2", "counters")) / sim.nodes["r1"].control_packets


def on_the_kernel(scenario, tmp_path, speedup=1):
    with live(scenario, tmp_path, speedup=speedup) as lab:
        lab.wait(lab.plan.duration)
        received = _received(lab.show("r2", "counters"))
        reason, health = lab.metrics().reason, lab.outcome().health
    sent = [sample for sample in records(lab.folder, "sample") if sample["router"] == "r1"][-1][
        "control_packets"
    ]
    return Measured(1 - received / sent, sent, reason, health)
