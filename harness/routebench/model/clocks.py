"""Which plans can run on the virtual clock."""

from routebench.model.plan import Plan
from routerd.core.settings import SettingError


def why_not_virtual(plan: Plan) -> SettingError | None:
    """What stands in the way, whichever clock the plan has."""
    if plan.backend == "sim":
        return SettingError(("clock",), "the simulator has a time of its own; remove clock, or use a kernel")
    if plan.backend == "docker":
        problem = "the virtual clock does not reach into containers; use --backend netns, or --clock real"
        return SettingError(("clock",), problem)
    if not plan.static_neighbors:
        problem = "ARP and ND run on the kernel's timers, which do not jump; remove this, or use --clock real"
        return SettingError(("static_neighbors",), problem)
    return None


def check_clock(plan: Plan) -> None:
    if plan.clock == "real":
        return
    if error := why_not_virtual(plan):
        raise error
    if plan.speedup != 1:
        raise SettingError(
            ("speedup",), "the virtual clock skips idle time already; use --speedup 1, or none"
        )
    if plan.keep_awake:
        raise SettingError(("keep_awake",), "on the virtual clock nobody waits for a core; remove keep_awake")


def clock_of(plan: Plan) -> str:
    """As results name it."""
    return "simulated" if plan.backend == "sim" else plan.clock
