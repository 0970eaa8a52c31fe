"""Two routers on the kernel: r1 is ours, r2 is any implementation."""

import time
from contextlib import contextmanager

from routebench.backends.base import load_hosting
from routebench.kernel import LabProcess
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.support import require_command

PROGRAMS = {"frr": "zebra", "bird": "bird"}


@contextmanager
def facing(impl, folder, pcap=False, **scenario):
    if impl in PROGRAMS:
        require_command(PROGRAMS[impl])
    base = {"topology": "line2", "profile": "fast", "duration": "120s", "routers": {"r2": {"impl": impl}}}
    [plan] = plan_runs(load_scenario(base | scenario), pcap=pcap)
    with LabProcess(plan, folder, load_hosting(plan.backend)) as lab:
        lab.up()
        yield lab


def wait(condition, within=20):
    deadline = time.monotonic() + within
    while not condition():
        assert time.monotonic() < deadline, f"not within {within} s"
        time.sleep(0.02)


def reach_each_other(lab):
    """For r1 and for r2, whether its kernel has a route to the other's loopback."""
    routes, (r1, r2) = lab.routes(), lab.plan.routers
    return [str(r2.loopback) in routes["r1"], str(r1.loopback) in routes["r2"]]


def counters(lab):
    return {row["counter"]: row["value"] for row in lab.show("r1", "counters")}
