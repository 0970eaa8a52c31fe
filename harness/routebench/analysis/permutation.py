"""Which of many figures rose by more than chance explains, whatever their distributions.

If nothing changed, any way of dealing the seeds out to the two sides was as likely as the real one. A figure
counts as risen if few deals give any figure so large a Welch's t. That bounds the false alarms of all figures
together, although they share seeds and depend on each other (Westfall and Young's max-T).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from routebench.analysis.statistics import Values

_MOST_DEALS = 2000
_FIGURES_AT_ONCE = 500  # bounds the memory
_Z_OF_NINE_IN_TEN = 1.28


@dataclass(frozen=True)
class Rises:
    """A value for each figure."""

    chance: Values  # that some figure rises so clearly when nothing has changed
    visible: Values  # about the rise that is seen nine times in ten; infinite with too few seeds


def _deals(old: int, new: int) -> Values:
    """A row a deal, with 1 for each seed of the new side. The real one is first."""
    real = np.repeat([0.0, 1.0], [old, new])
    if comb(old + new, old) > _MOST_DEALS:
        shuffled = np.random.default_rng(0).permuted(np.tile(real, (_MOST_DEALS - 1, 1)), axis=1)
        return np.vstack([real, shuffled])
    deals = np.ones((comb(old + new, old), old + new))
    for deal, places in zip(deals, combinations(range(old + new), old), strict=True):
        deal[list(places)] = 0
    return deals


def _sides(deals: Values, table: Values) -> Iterator[tuple[Values, Values]]:
    """The mean and its variance, of the old side and then of the new."""
    present, values = ~np.isnan(table), np.nan_to_num(table)
    for side in (1 - deals, deals):
        count = side @ present
        mean = side @ values / count
        yield mean, np.maximum(side @ values**2 / count - mean**2, 0) / np.maximum(count - 1, 1)


def find_rises(old: Values, new: Values, smallest: Values, false_alarms: float) -> Rises:
    """`old` and `new` have a row a seed and a column a figure, with NaN for a run that is left out.

    A rise under `smallest` does not count.
    """
    table, deals = np.vstack([old, new]), _deals(len(old), len(new))
    largest, real, error = np.zeros(len(deals)), [], []
    for first in range(0, table.shape[1], _FIGURES_AT_ONCE):
        part = slice(first, first + _FIGURES_AT_ONCE)
        with np.errstate(invalid="ignore", divide="ignore"):  # a deal may leave a side without a run
            (before, old_variance), (after, new_variance) = _sides(deals, table[:, part])
            # The floor keeps a figure with two possible values from outranking all others by luck.
            errors = np.sqrt(old_variance + new_variance + (smallest[part] / 4) ** 2)
            t = np.where(after - before > smallest[part], (after - before) / errors, 0).round(9)
        largest = np.maximum(largest, t.max(axis=1))
        real.append(t[0])
        error.append(errors[0])
    largest.sort()
    chance = 1 - np.searchsorted(largest, np.concatenate(real)) / len(deals)
    if not (allowed := int(false_alarms * len(deals))):
        return Rises(chance, np.full(table.shape[1], np.inf))
    errors = np.concatenate(error)
    return Rises(chance, np.maximum(largest[-allowed] * errors, smallest) + _Z_OF_NINE_IN_TEN * errors)
