"""How far apart the timers alone can put two seeds' figures, so that `compare` can judge single runs."""

from itertools import compress
from math import inf, sqrt

import numpy as np
import pandas as pd

from routebench.analysis.metrics import METRICS
from routebench.analysis.statistics import event_labels, failure_labels
from routebench.record.conditions import Conditions
from routebench.record.results import Results

_LIGHT_LOSS = 0.02
_PACKETS_LOST_IN_A_ROW = 2  # under light loss; each costs a period
_ANNOUNCED_EVENTS = ("down", "shutdown", "withdraw")  # a router is told of these, and waits for no hello
_ANSWER_AT_ONCE = ("ospf", "eigrp", "isis")  # the others may wait for a neighbour's next update


def _answered_at_once(conditions: Conditions, runs: pd.DataFrame, events: pd.DataFrame) -> list[bool]:
    """For each event. Until it is calm, a router may still be holding back after what came before."""
    times, kinds = events["at_s"].tolist(), events["event"].tolist()
    moments = sorted(set(times))
    started = conditions.last_start_s + runs["stabilization_s"].to_numpy(float).max() + conditions.period_s
    calm_from = [started, *(at + conditions.hold_s + 2 * conditions.period_s for at in moments)]
    prompt = {at for at, calm in zip(moments, calm_from, strict=False) if at >= calm}
    prompt -= {at for at, kind in zip(times, kinds, strict=True) if kind not in _ANNOUNCED_EVENTS}
    return [at in prompt for at in times]


class Noise:
    """Of one cell."""

    def __init__(self, conditions: Conditions, results: Results, runs: pd.DataFrame) -> None:
        self.lossless = conditions.loss == 0
        self.bounded = conditions.loss <= _LIGHT_LOSS
        answers_at_once = runs["protocol"].iloc[0] in _ANSWER_AT_ONCE
        periods = (1 if answers_at_once else 2) + (0 if self.lossless else _PACKETS_LOST_IN_A_ROW)
        self._period_s = periods * conditions.period_s
        events = results.events if results.trials is None else results.trials
        events = events[events["run"].isin(runs["run"])]
        if results.trials is None:
            labels, at_once = event_labels(events), _answered_at_once(conditions, runs, events)
        else:
            labels = failure_labels(events)
            at_once = ((events["event"] == "down") & (events["kind"] == "link")).tolist()
        self._at_once = set(compress(labels, at_once)) if self.lossless and answers_at_once else set()
        self._moments = events["at_s"].nunique()
        self._pairs = {"": float(np.nanmax(runs["pairs_hit"].to_numpy(float), initial=1))}
        for label, pairs in zip(labels, events["pairs_hit"].tolist(), strict=True):
            self._pairs[label] = max(self._pairs.get(label, 1.0), pairs)  # NaN loses

    def reach(self, metric: str, event: str) -> float:
        """Infinite where packets are often lost: no bound holds there."""
        if not self.bounded:
            return inf
        if event in self._at_once or METRICS[metric].is_cost:
            return 0.0 if self.lossless else inf
        pairs = self._pairs.get(event, 1.0)
        if metric == "pairs_hit":
            return pairs / 2  # which pairs a passing loop catches depends on who hears first
        if not metric.endswith("_s"):
            return 0.0 if self.lossless else inf
        waits = 1 if event or metric == "stabilization_s" else 1 + self._moments
        return self._period_s * sqrt(waits) * (pairs if metric == "lost_pair_s" else 1)
