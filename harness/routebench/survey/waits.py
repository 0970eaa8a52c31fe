"""How long a survey leaves for each step, from the routers' timers.

The usual waits may be too short for an odd network. That costs time and no truth: a failure that had not
settled, or came before the lab had recovered, is measured again.
"""

from dataclasses import dataclass, replace
from math import ceil, inf

from routebench.model.phase import AS_STARTED_SEED, PERIODS_BETWEEN_EVENTS
from routebench.model.plan import Plan
from routebench.model.timeline_header import timeline_header
from routebench.run.conditions import conditions_of
from routebench.survey.failures import Failure
from routerd import sections

_LEAST_CALM_S = 1.0
_PATIENCE = 3  # times the longest that the timers allow, for a failure that had not settled
_BFD_START_S = 2.0  # a new session sends once a second (RFC 5880 6.8.3), and takes two packets to come up


@dataclass(frozen=True)
class Waits:
    start: float  # until the first failure
    signalled: float  # after a failure that takes the carrier from each neighbour
    silent: float
    restored: float
    calm: float  # without news for this long, no router is still backing off

    def after(self, failure: Failure, plan: Plan) -> float:
        lans = any(link.lan for link in failure.links_touched(plan))
        return self.silent if failure.way == "blackhole" or lans else self.signalled


def _bfd_detection_s(plan: Plan) -> float:
    """Infinite unless BFD watches every port."""
    longest, seen = 0.0, set()
    for router in plan.routers:
        config, on_links = router.config, {port.name for port in router.ports}
        for interface in (each for each in config.interfaces if each.name in on_links):
            if (written := repr((config.settings, interface.settings))) in seen:
                continue
            seen.add(written)
            if not sections.is_switched_on(config, "bfd", interface):
                return inf
            bfd = sections.read_settings(config, "bfd", interface)
            longest = max(longest, bfd.interval * bfd.multiplier + bfd.demand * bfd.demand_poll)
    return longest or inf


def usual_and_patient_waits(plan: Plan) -> tuple[Waits, Waits]:
    header, conditions = timeline_header(plan), conditions_of(plan)
    hold = header.get("hold_s") or conditions.hold_s  # all that is known of a lab's own files
    forming = max(hold, header.get("forming_s", 0.0))
    timers = header.get("timers") or {"hold": hold, "forming": forming, "pace": 0.0, "spread": hold}
    hold, forming, pace, spread = (timers[name] for name in ("hold", "forming", "pace", "spread"))
    longest, calm = max(hold, forming) + spread, max(2 * pace, _LEAST_CALM_S)
    if (bfd := _bfd_detection_s(plan)) < inf:
        hold, forming = min(hold, bfd), forming + _BFD_START_S
    begun = max([router.start for router in plan.routers] + [flow.start for flow in plan.flows])
    # Each seed's phase is set in the few periods before a failure: see model/phase.py.
    phasing = (plan.seed != AS_STARTED_SEED) * (PERIODS_BETWEEN_EVENTS * conditions.period_s + 1)
    usual = Waits(
        start=ceil(begun + longest + max(plan.quiet_window, calm)),
        signalled=ceil(spread),
        silent=ceil(hold + spread),
        restored=ceil(max(forming + max(spread, calm), phasing)),
        calm=calm,
    )
    patient = ceil(_PATIENCE * longest)
    return usual, replace(usual, start=usual.start + patient, signalled=patient, silent=patient)
