"""Jitter (RFC 5880 6.8.7), drawn once for all the sessions that it suits, so that they send together."""

from random import Random

_INTERVALS_REMEMBERED = 64


class Pacer:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._drawn: dict[float, float] = {}  # the latest time of sending, by interval

    def next_time(self, last_sent: float, interval: float, multiplier: int) -> float:
        earliest = last_sent + 0.75 * interval
        latest = last_sent + (0.9 if multiplier == 1 else 1.0) * interval
        time = self._drawn.get(interval)
        if time is None or not earliest <= time <= latest:
            if len(self._drawn) >= _INTERVALS_REMEMBERED:
                self._drawn.clear()
            time = self._drawn[interval] = earliest + (latest - earliest) * self._random.random()
        return time
