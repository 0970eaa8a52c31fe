"""Finds, before a run, what in its scenario keeps routing or delivery from working.

lab.py              the plan as these checks see it: each link's ends with their settings, and who hears whom
general.py          what holds for every protocol: MTUs, total loss, passive ends, keys, limits
ospf.py             timers, areas, the backbone, virtual links, priorities
distance_vector.py  RIP, EIGRP, dopt and Babel: values that must agree, hop counts, stubs

Each obstacle is one sentence. None stops a run, since a misconfiguration is a fault that people study.
"""

from collections.abc import Callable, Iterator

from routebench.model.obstacles import distance_vector, general, ospf
from routebench.model.obstacles.lab import Lab
from routebench.model.plan import Plan
from routebench.model.protocols import PROTOCOLS

_MOST = 20
_OF_PROTOCOL: dict[str, Callable[[Lab], Iterator[str]]] = {
    "ospf": ospf.obstacles,
    "rip": distance_vector.of_rip,
    "eigrp": distance_vector.of_eigrp,
    "babel": distance_vector.of_babel,
    "dopt": distance_vector.of_dopt,
}


def find_obstacles(plan: Plan) -> tuple[str, ...]:
    """None for a lab with its own configuration, which routebench does not read."""
    if plan.protocol not in PROTOCOLS or not all(router.config.interfaces for router in plan.routers):
        return ()
    lab = Lab(plan)
    own = _OF_PROTOCOL.get(plan.protocol)
    found = list(dict.fromkeys([*general.obstacles(lab), *(own(lab) if own else ())]))
    more = [f"{len(found) - _MOST} more obstacles are not listed"] if len(found) > _MOST else []
    return (*found[:_MOST], *more)
