"""Activities over a whole run. docs/metrics.md defines them."""


class Activities:
    """Told of each start, and of each instant at which a route or the verdict may have changed."""

    def __init__(self, quiet_window: float) -> None:
        self._quiet_window = quiet_window
        self._open_since: float | None = None
        self._last_change = 0.0
        self._correct = False
        self.starting_up = False  # the open activity began with a router's start
        self.first_correct: float | None = None  # since the last start
        self.stabilization_s: float | None = None
        self._later_count = 0
        self._later_s = 0.0

    def start(self, t: float) -> None:
        self._close(self._last_change if self._correct else t)
        self._open_since = self._last_change = t
        self._correct, self.starting_up = False, True
        self.first_correct = self.stabilization_s = None

    def observe(self, t: float, correct: bool, routes_changed: bool) -> None:
        if routes_changed or correct != self._correct:
            self._last_change = t
            if self._open_since is None:
                self._open_since = t
                self._later_count += 1
        if correct and self.first_correct is None:
            self.first_correct = t
        self._correct = correct

    def is_quiet(self, t: float) -> bool:
        return self._correct and t - self._last_change >= self._quiet_window

    def advance(self, t: float) -> None:
        if self.is_quiet(t):
            self._close(self._last_change)

    def finish(self, end: float) -> None:
        if self._correct:
            self._close(self._last_change)
        elif not self.starting_up:
            self._close(end)

    def discard(self) -> None:
        """For a lab that never worked as a whole, whatever a part of it did."""
        self.first_correct = self.stabilization_s = None

    @property
    def instability_count(self) -> int | None:
        return None if self.stabilization_s is None else self._later_count

    @property
    def cumulative_s(self) -> float | None:
        return None if self.stabilization_s is None else self.stabilization_s + self._later_s

    def _close(self, end: float) -> None:
        if self._open_since is None:
            return
        if self.starting_up:
            self.stabilization_s = end - self._open_since
        else:
            self._later_s += end - self._open_since
        self._open_since, self.starting_up = None, False
