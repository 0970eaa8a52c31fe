"""The limits past which a run's numbers cannot be trusted. docs/backends.md gives the reasons."""

from collections import Counter
from dataclasses import dataclass
from math import ceil, log
from typing import Any

from routebench.model.clocks import why_not_virtual
from routebench.model.plan import Plan
from routebench.model.protocols import hold_time
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.sections import is_switched_on, read_settings

_ADVICE = "give the lab more CPU, run fewer jobs or lower the speed-up"
_OTHER_CLOCK = "; with --clock virtual, waiting for a CPU does not count"
# On the virtual clock nobody waits for a CPU, and a timer is late only for its own router's computing.
_OF_THE_MACHINE, _OF_A_ROUTER = ("cpu_wait", "cpu_stall"), ("timer_lateness", "bfd_lateness")
_SHORTEST_LAG_S, _LAG_STEP = 1e-6, 1.05
_WARNING_SHARE = 0.2
_STOLEN_WARNING = 0.1


@dataclass(frozen=True)
class Limit:
    """The stricter of the two holds, so that a speed-up cannot magnify a small delay into a large one."""

    real_s: float
    scenario_s: float
    complaint: str


LIMITS = {
    "stamp_error": Limit(0.05, 0.5, "a route change or an event was timestamped {} late"),
    "observer_stall": Limit(0.5, 2.0, "the observer stood still for {}"),
    "event_lateness": Limit(0.5, 2.0, "an event or a router's start came {} late"),
    "timer_lateness": Limit(2.0, 2.0, "a router's timer fired {} late"),
    "bfd_lateness": Limit(2.0, 2.0, "a router's BFD packets left {} late"),
    "cpu_wait": Limit(0.02, 0.2, "the routers waited {} for a CPU each time that they woke"),
    "cpu_stall": Limit(0.1, 1.0, "in their worst second the routers waited {} for a CPU at each wake-up"),
    "probe_lateness": Limit(0.05, 0.5, "a probe at the edge of an outage left {} late"),
    "relay_lateness": Limit(0.002, 0.01, "the relay added {} to a link's delay, on average"),
    "relay_stall": Limit(0.5, 2.0, "the relay held a frame {} too long"),
}
AMOUNTS = {  # what is not a time: its limit, and the complaint
    "traffic_shortfall": (0.02, "a sender fell {:.1%} short of its flow's rate (limit {:.0%})"),
    "queue_distortion": (
        0.05,
        "uneven sending moved a routing packet's chance at a full queue by {:.1%} (limit {:.0%})",
    ),
    "relative_queue_distortion": (
        0.15,
        "uneven sending changed a routing packet's chance at a full queue by {:.0%} of itself (limit {:.0%})",
    ),
    "receiver_overflows": (0, "the stations' receiver missed {} packets (limit {})"),
    "relay_drops": (0, "the relay that delays links lost {} frames (limit {})"),
}


def _hold_time(config: RouterConfig, interface: InterfaceConfig, offloaded: bool) -> float:
    """How long a neighbour may be silent. Without `offloaded`, in what the daemon itself sends."""
    hold = hold_time(config, interface)
    if is_switched_on(config, "bfd", interface):
        bfd = read_settings(config, "bfd", interface)
        if offloaded or not bfd.can_offload:
            hold = min(hold, bfd.interval * bfd.multiplier)
    return hold


def _shortest_hold_time(plan: Plan, offloaded: bool) -> float:
    distinct = {
        repr((router.config.settings, interface.settings)): (router.config, interface)
        for router in plan.routers
        for interface in router.config.interfaces
    }
    return min((_hold_time(*each, offloaded) for each in distinct.values()), default=float("inf"))


class Health:
    """Times are real seconds."""

    def __init__(self, plan: Plan) -> None:
        self.limits = {
            name: min(limit.real_s, limit.scenario_s / plan.speedup) for name, limit in LIMITS.items()
        }
        # A hello that is late by much of the hold time ends an adjacency that the scenario did not touch.
        for name, offloaded in (("timer_lateness", False), ("bfd_lateness", True)):
            harmless = _shortest_hold_time(plan, offloaded) / 2 / plan.speedup
            self.limits[name] = min(self.limits[name], harmless)
        self._virtual = plan.clock == "virtual"
        self._advice = "run it with --clock real" if self._virtual else _ADVICE
        if self._virtual:
            self.limits = {name: limit for name, limit in self.limits.items() if name not in _OF_THE_MACHINE}
        elif not why_not_virtual(plan):
            self._advice += _OTHER_CLOCK
        self.clock_figures: dict[str, Any] = {}
        self.clock_breach = self.clock_warning = ""
        self.worst = dict.fromkeys(LIMITS, 0.0)
        self.amounts: dict[str, float] = {}
        self.overruns = 0
        self._stolen = 0.0
        self._steadier = "" if plan.keep_awake else "; keep_awake: true lessens that"
        self._lags: Counter[int] = Counter()  # by logarithmic bin, so that a long run takes no more memory

    def measure(self, name: str, seconds: float) -> None:
        self.worst[name] = max(self.worst[name], seconds)

    def measure_amount(self, name: str, amount: float) -> None:
        self.amounts[name] = max(self.amounts.get(name, 0), amount)

    def measure_stolen(self, share: float) -> None:
        self._stolen = max(self._stolen, share)

    def measure_lag(self, seconds: float) -> None:
        self._lags[ceil(log(max(seconds / _SHORTEST_LAG_S, 1), _LAG_STEP))] += 1

    def _lag_percentile(self, share: float) -> float | None:
        remaining = share * self._lags.total()
        for step, count in sorted(self._lags.items()):
            remaining -= count
            if remaining <= 0:
                return round(_SHORTEST_LAG_S * _LAG_STEP**step, 6)
        return None

    def _complaint(self, name: str) -> str:
        return LIMITS[name].complaint.format(f"{self.worst[name] * 1000:.1f} ms")

    def breaches(self) -> list[str]:
        late = [
            f"{self._complaint(name)} (limit {limit * 1000:.4g} ms of real time); {self._advice}"
            for name, limit in self.limits.items()
            if self.worst[name] > limit and not (self._virtual and name in _OF_A_ROUTER)
        ]
        late += [self.clock_breach] if self.clock_breach else []
        return late + [
            f"{complaint.format(self.amounts[name], limit)}; {self._advice}"
            for name, (limit, complaint) in AMOUNTS.items()
            if self.amounts.get(name, 0) > limit
        ]

    def warnings(self) -> list[str]:
        near = _WARNING_SHARE < self.worst["stamp_error"] / self.limits["stamp_error"] <= 1
        warnings = [self._complaint("stamp_error")] if near else []
        if self._virtual:
            late = [name for name in _OF_A_ROUTER if self.worst[name] > self.limits[name]]
            warnings += [f"{self._complaint(name)}, behind its own computing" for name in late]
            warnings += [self.clock_warning] if self.clock_warning else []
        elif self._stolen > _STOLEN_WARNING:
            warnings.append(
                f"the hypervisor withheld over {_STOLEN_WARNING:.0%} of the CPU in some second, "
                f"so times that no timer dominates may be too long{self._steadier}"
            )
        return warnings

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            f"{name}_s": {"worst": round(self.worst[name], 6), "limit": round(limit, 6)}
            for name, limit in self.limits.items()
        }
        for name, amount in self.amounts.items():
            figures[name] = {"worst": round(amount, 6), "limit": AMOUNTS[name][0]}
        figures["stolen_cpu"] = {"worst": round(self._stolen, 3)}
        lag = {"p50": self._lag_percentile(0.5), "p99": self._lag_percentile(0.99)}
        figures["observer_lag_s"] = lag | {"probes": self._lags.total()}
        if self.clock_figures:
            figures["virtual_clock"] = self.clock_figures
        return figures | {"netlink_overruns": {"worst": self.overruns, "limit": 0}}
