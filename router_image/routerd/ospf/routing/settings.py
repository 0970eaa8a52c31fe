"""`settings.ospf.spf`: when routes are computed, and how."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from routerd.core.settings import Between, Duration, SettingError

Schedule = Literal["immediate", "periodic", "hold", "exponential", "rapid", "rfc8405", "correlation"]
Repair = Literal["none", "lfa", "uturn", "tunnel"]  # each includes those before it
Wait = Annotated[Duration, Between(0, 600)]

_LOCAL_DELAY = 0.5

# The parameters that each schedule takes, with their defaults.
PARAMETERS: dict[Schedule, dict[str, float]] = {
    "immediate": {},
    "periodic": {"interval": 1.0},
    "hold": {"delay": 0.05, "hold": 1.0},
    "exponential": {"delay": 0.05, "hold": 0.2, "max_hold": 5.0},
    "rapid": {"delay": 0.2, "rapid_runs": 3, "hold": 5.0},
    "rfc8405": {"delay": 0.05, "short_delay": 0.2, "long_delay": 5.0, "learn": 0.5, "hold": 10.0},
    "correlation": {"hold": 1.0},
}


@dataclass(frozen=True)
class Settings:
    schedule: Schedule = "exponential"
    # None is the schedule's default: read these through `parameter`.
    delay: Wait | None = None
    hold: Wait | None = None
    max_hold: Wait | None = None
    interval: Annotated[Duration, Between(0.001, 600)] | None = None
    rapid_runs: Annotated[int | None, Between(1, 1000)] = None
    short_delay: Wait | None = None
    long_delay: Wait | None = None
    learn: Wait | None = None

    incremental: bool = True  # a change of topology repairs the tree instead of rebuilding it
    partial: bool = True  # a change of prefixes alone recomputes only those
    repair: Repair | None = None  # None leaves it to `lfa`: read both through `method`
    lfa: bool = False  # loop-free alternates, RFC 5286
    lfa_delay: Wait = 0.2  # from a computation to that of its alternates
    local_delay: Wait | None = None  # RFC 8333. None is the method's default: read it through `repairs_kept`

    def __post_init__(self) -> None:
        taken = PARAMETERS[self.schedule]
        for schedule, names in PARAMETERS.items():
            for name in names:
                if name not in taken and getattr(self, name) is not None:
                    raise SettingError(
                        (name,),
                        f"the schedule {self.schedule!r} has no {name}; "
                        f"remove it, or set a schedule that has, such as `schedule: {schedule}`",
                    )
        if self.schedule == "exponential" and self.parameter("hold") > self.parameter("max_hold"):
            raise SettingError(("max_hold",), "max_hold is below hold; raise it")
        if self.schedule == "rfc8405" and self.parameter("hold") <= self.parameter("learn"):
            raise SettingError(("hold",), "hold must be longer than learn (RFC 8405 3); raise it")
        if self.local_delay and self.method == "none":
            raise SettingError(
                ("local_delay",), "it keeps repairs in use, and there are none; add `repair: lfa`"
            )

    @property
    def method(self) -> Repair:
        return self.repair or ("lfa" if self.lfa else "none")

    @property
    def repairs_kept(self) -> float:
        """How long repairs outlast the computation that follows their failure.

        A U-turn or a tunnel is used just where the neighbours send packets back, and so would make a loop.
        """
        if self.local_delay is None:
            return _LOCAL_DELAY if self.method in ("uturn", "tunnel") else 0.0
        return self.local_delay

    def parameter(self, name: str) -> float:
        given: float | None = getattr(self, name)
        return PARAMETERS[self.schedule][name] if given is None else given


PROFILES: dict[str, dict[str, Any]] = {
    "fast": {"schedule": "immediate"},
    "subsecond": {"schedule": "immediate", "lfa": True},
}
