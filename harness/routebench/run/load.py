"""How many labs fit side by side, and how long a sweep will take."""

import os
from collections.abc import Collection
from math import ceil

from routebench.model.plan import Plan

_ROUTERS_A_CORE = 8  # beyond this they queue for the CPU after an event, and that would be measured
_SETUP_S = {"netns": 1.0, "mininet": 3.0, "docker": 3.0}
_SETUP_S_A_ROUTER = {"netns": 0.02, "mininet": 0.1, "docker": 1.0}
_SIMULATED_PORT_SECONDS_A_SECOND = {"default": 40_000, "fast": 10_000, "subsecond": 600}


def _cores_needed(plan: Plan) -> int:
    if plan.backend == "sim":
        return 1
    sends_data = any(not flow.probe for flow in plan.flows)
    return ceil(len(plan.routers) / _ROUTERS_A_CORE) + sends_data


def default_jobs(plans: Collection[Plan]) -> int:
    cores = len(os.sched_getaffinity(0))
    return max(1, min(len(plans), cores // max(map(_cores_needed, plans), default=1)))


def _seconds(plan: Plan) -> float:
    if plan.backend == "sim":
        return 0.15 + plan.duration * len(plan.port) / _SIMULATED_PORT_SECONDS_A_SECOND[plan.profile]
    setup = _SETUP_S[plan.backend] + _SETUP_S_A_ROUTER[plan.backend] * len(plan.routers)
    return setup + plan.duration / plan.speedup


def estimate_seconds(plans: Collection[Plan], jobs: int) -> float:
    lanes = [0.0] * jobs
    for plan in plans:
        lanes[lanes.index(min(lanes))] += _seconds(plan)
    return max(lanes)
