"""Which pairs of routers lost delivery, and for how long."""


class PairTally:
    def __init__(self) -> None:
        self._hit: set[tuple[str, str]] = set()
        self.lost_s = 0.0
        self.cut_off = 0

    def elapse(self, seconds: float, lost: set[tuple[str, str]], cut_off: int) -> None:
        self._hit |= lost
        self.lost_s += seconds * len(lost)
        self.cut_off = max(self.cut_off, cut_off)

    @property
    def hit(self) -> int:
        return len(self._hit)
