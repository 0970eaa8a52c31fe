"""How many of a router's periodic packets an overloaded link loses, as its neighbour counts them."""

from typing import NamedTuple

from tests.kernel.labs import live
from tests.simulation import simulate

LINK_MBIT = 10


class Measured(NamedTuple):
    loss: float
    sent: int
    reason: str  # why the run is invalid
    health: dict


def overloaded(times, pattern, seconds, period=0.01, **link):
    """Both ways. RIP's updates stand for hellos: they are as small, and none is sent in answer to a loss."""
    ends = ["r1", "r2"]
    return {
        "topology": "line2",
        "protocol": "rip",
        "settings": {"rip": {"update": f"{period:g}s", "timeout": "1h", "triggered_updates": False}},
        "link_defaults": {"rate": f"{LINK_MBIT}Mbit", "queue": {"length": 30}} | link,
        "traffic": [{"from": ends, "to": ends, "rate": f"{times * LINK_MBIT:g}Mbit", "pattern": pattern}],
        "duration": f"{seconds:g}s",
    }


def _received(lab):
    rows = [*lab.show("r1", "counters"), *lab.show("r2", "counters")]
    return sum(row["value"] for row in rows if row["counter"] == "received")


def in_the_simulator(scenario):
    sim = simulate(scenario)
    sim.run_until(sim.plan.duration)
    return 1 - _received(sim) / sum(node.control_packets for node in sim.nodes.values())


def on_the_kernel(scenario, tmp_path, speedup=1):
    with live(scenario, tmp_path, speedup=speedup) as lab:
        lab.wait(lab.plan.duration)
        received, metrics = _received(lab), lab.metrics()
        health = lab.outcome().health
    return Measured(1 - received / metrics.control_packets, metrics.control_packets, metrics.reason, health)
