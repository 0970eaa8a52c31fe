"""How many labs fit side by side, and how long a sweep will take."""

import os
from collections.abc import Collection
from math import ceil

from routebench.model.plan import Plan
from routebench.run.cost import cpu_seconds

_ROUTERS_A_CORE = 8  # beyond this they queue for the CPU after an event, and that would be measured
_SETUP_S = {"netns": 1.0, "mininet": 3.0, "docker": 3.0}
_SETUP_S_A_ROUTER = {"netns": 0.02, "mininet": 0.1, "docker": 1.0}
_HEAD_START_S_A_ROUTER = 0.15


def _cores_needed(plan: Plan) -> int:
    if plan.backend == "sim" or plan.clock == "virtual":
        return 1
    sends_data = any(not flow.probe for flow in plan.flows)
    return ceil(len(plan.routers) / _ROUTERS_A_CORE) + sends_data


def default_jobs(plans: Collection[Plan]) -> int:
    cores = len(os.sched_getaffinity(0))
    return max(1, min(len(plans), cores // max(map(_cores_needed, plans), default=1)))


def head_start_s(plan: Plan, jobs: int) -> float:
    """The real time that a lab runs before the next is built, where labs outnumber the cores.

    Labs that start together would also converge together, after each event, and measure each other.
    """
    if (
        plan.backend == "sim"
        or plan.clock == "virtual"
        or jobs * _cores_needed(plan) <= len(os.sched_getaffinity(0))
    ):
        return 0.0
    return _HEAD_START_S_A_ROUTER * len(plan.routers)


def _setup_s(plan: Plan) -> float:
    return _SETUP_S[plan.backend] + _SETUP_S_A_ROUTER[plan.backend] * len(plan.routers)


def _seconds(plan: Plan, crowding: float) -> float:
    """`crowding` is how many runs share a core."""
    if plan.backend == "sim":
        return cpu_seconds(plan) * crowding
    if plan.clock != "virtual":
        return _setup_s(plan) + plan.duration / plan.speedup
    data = [flow for flow in plan.flows if not flow.probe]  # which keeps the clock to real time
    sending_s = max(flow.stop for flow in data) - min(flow.start for flow in data) if data else 0.0
    return (_setup_s(plan) + cpu_seconds(plan)) * crowding + sending_s


def estimate_seconds(plans: Collection[Plan], jobs: int, here: bool = True) -> float:
    """Not `here`, each job is taken to have a core of its own."""
    lanes, earliest = [0.0] * jobs, 0.0
    crowding = max(1.0, min(jobs, len(plans)) / len(os.sched_getaffinity(0))) if here else 1.0
    known: dict[object, float] = {}
    for plan in plans:
        # A cell's seeds share their links and events, and take equally long.
        if (cell := (id(plan.links), id(plan.events), plan.protocol, plan.impl)) not in known:
            known[cell] = _seconds(plan, crowding)
        begins = max(min(lanes), earliest)
        lanes[lanes.index(min(lanes))] = begins + known[cell]
        if head_start := head_start_s(plan, jobs):
            earliest = begins + _setup_s(plan) + head_start
    return max(lanes)
