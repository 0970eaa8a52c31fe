"""How long a lab may take to notice a silent fault."""

from routebench.model.plan import Plan
from routebench.model.protocols import hold_time


def longest_hold_time(plan: Plan) -> float:
    """Of any router, whether routebench configures it or not."""
    distinct = {
        repr((router.config.settings, interface.settings)): (router.config, interface)
        for router in plan.routers
        for interface in router.config.interfaces
    }
    written = (router.own.hold_s for router in plan.routers if router.own)
    return max([*(hold_time(*each) for each in distinct.values()), *written])
