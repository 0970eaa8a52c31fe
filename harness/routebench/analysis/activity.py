"""Activities, outages and loops over a whole run. docs/metrics.md defines them."""

from routebench.analysis.forwarding import Verdict


class Activities:
    """Told of each instant at which a route or the verdict may have changed, from the last router's start."""

    def __init__(self, start: float, quiet_window: float) -> None:
        self._quiet_window = quiet_window
        self._start = start
        self._open_since: float | None = start
        self._last_change = start
        self._correct = False
        self._outage = False
        self._now = start
        self.first_correct: float | None = None
        self.stabilization_s: float | None = None
        self.later_count = 0
        self.later_s = 0.0
        self.outage_count = 0
        self.outage_s = 0.0

    def observe(self, t: float, verdict: Verdict, routes_changed: bool) -> None:
        self.advance(t)
        if routes_changed or verdict.correct != self._correct:
            self._last_change = t
            if self._open_since is None:
                self._open_since = t
                self.later_count += 1
        if verdict.correct and self.first_correct is None:
            self.first_correct = t
        outage = verdict.outage and self.first_correct is not None
        self.outage_count += outage and not self._outage
        self._correct, self._outage = verdict.correct, outage

    def advance(self, t: float) -> None:
        if self._outage:
            self.outage_s += t - self._now
        self._now = t
        if self._correct and t - self._last_change >= self._quiet_window:
            self._close(self._last_change)

    def finish(self, end: float) -> None:
        self.advance(end)
        if self._correct:
            self._close(self._last_change)
        elif self.stabilization_s is not None:
            self._close(end)

    @property
    def instability_count(self) -> int | None:
        return None if self.stabilization_s is None else self.later_count

    @property
    def cumulative_s(self) -> float | None:
        return None if self.stabilization_s is None else self.stabilization_s + self.later_s

    def _close(self, end: float) -> None:
        if self._open_since is None:
            return
        if self.stabilization_s is None:
            self.stabilization_s = end - self._start
        else:
            self.later_s += end - self._open_since
        self._open_since = None
