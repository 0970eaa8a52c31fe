"""Scenario time, from the one clock that every process of a lab reads."""

import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from math import inf
from typing import Any

from routebench.kernel.network.wiring import Network
from routebench.model.plan import LinkEvent
from routebench.routers.base import Daemon


@dataclass
class Clock:
    speedup: float
    epoch: float = inf  # the `time.monotonic()` of scenario time 0; unknown until the routers are loaded

    def scenario(self, real: float) -> float:
        return max(0.0, (real - self.epoch) * self.speedup)

    def real(self, scenario: float) -> float:
        return self.epoch + scenario / self.speedup

    def now(self) -> float:
        return self.scenario(time.monotonic())


class Timekeeper:
    """What a lab asks of its kind of clock. This is the real one, which needs no keeping."""

    housekeeping_s = 0.1  # between two rounds of it
    sample_s = 1.0
    disorder_s = 5.0  # how late a record may reach the timeline
    tending_s = inf  # between two looks at a daemon that loads, where housekeeping is too rare for that

    def start(self, network: Network) -> None:
        """Before the lab's first child that keeps time."""

    def mechanisms(self) -> dict[str, Any]:
        return {}

    def idle(self, interruptible: bool = False) -> AbstractContextManager[None]:
        """Around a wait for a later time. An `interruptible` one is also for something outside the lab."""
        return nullcontext()

    def let_kernel_finish_building(self) -> None:
        """Before the schedule begins. The kernel leaves part of each change to its workers."""

    def let_kernel_finish(self, events: Iterable[LinkEvent]) -> None:
        """After these events."""

    def outside(self) -> AbstractContextManager[None]:
        """Around the start of a user's command, which keeps real time."""
        return nullcontext()

    def check(self, daemons: Mapping[str, Daemon], thoroughly: bool = False) -> None:
        """Raises `LabError` if one of them does not keep to this clock."""

    def judge(self) -> None:
        """Tell the run's `Health` what the clock has found."""
