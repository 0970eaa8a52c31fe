"""Scenarios with three plain routers, r2 to r4, between r1 and r5."""

from tests.kernel.labs import records

DEAD_S = 3
PLAIN = {"plain": True}
LINE = {
    "topology": "line5",
    "protocol": "dopt",
    "profile": "fast",
    "quiet_window": "1s",
    "routers": dict.fromkeys(["r2", "r3", "r4"], PLAIN),
}
RING = LINE | {
    "topology": {"generate": "ring", "routers": 6},
    "probes": [{"from": "r1", "to": "r5", "interval": "50ms"}],
}

_TRAFFIC = {"traffic": [{"from": ["r1", "r5"], "to": ["r1", "r5"], "rate": "2Mbit"}]}
_LOSS = {"at": "1s", "link": ["r3", "r4"], "do": "set", "loss": "40%"}
_OVERLOAD = {"at": "1s", "link": ["r2", "r3"], "do": "set", "rate": "500kbit"}
HARDSHIPS = {
    "loss": _TRAFFIC | {"events": [_LOSS]},
    "overload": _TRAFFIC | {"events": [_OVERLOAD]},
    "both": _TRAFFIC | {"events": [_LOSS, _OVERLOAD]},
}


def _link(first, second, action, **more):
    return {"link": [first, second], "do": action} | more, {"link": [first, second], "do": "up"} | more


FAULTS = {
    "first link": _link("r1", "r2", "blackhole"),
    "inner link": _link("r3", "r4", "blackhole"),
    "carrier": _link("r2", "r3", "down"),
    "one way": _link("r2", "r3", "blackhole", **{"from": "r2"}),
    "router": ({"router": "r3", "do": "fail"}, {"router": "r3", "do": "recover"}),
}


def lost_neighbors(record):
    """When."""
    return [note["t"] for note in records(record.folder, "note") if note["name"] == "neighbor_down"]
