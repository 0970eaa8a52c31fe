"""Scenario time, from the one clock that every process of a lab reads."""

import time
from dataclasses import dataclass
from math import inf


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
