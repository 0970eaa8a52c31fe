"""A measured row, and the table and CSV of them."""

import csv
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import ge, le, lt
from pathlib import Path
from statistics import median
from typing import Literal, NamedTuple

from routebench import __version__
from routebench.run.machine import this_machine

Samples = Sequence[float | None]  # None: a valid run in which the value was never reached

_RELATIONS = {"at most": le, "under": lt, "at least": ge}
_SHOWN = ("work", "unit", "ours", "peer", "theirs", "ratio", "target", "verdict")


class Target(NamedTuple):
    relation: Literal["at most", "under", "at least"]
    bound: float
    of_ratio: bool = True  # otherwise of our own median

    def __str__(self) -> str:
        return f"{self.relation} {self.bound:g}{'x' if self.of_ratio else ''}"


def _median(samples: Samples) -> float | None:
    reached = [sample for sample in samples if sample is not None]
    return median(reached) if reached else None


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if value >= 1000 else f"{value:.3g}"


@dataclass(frozen=True)
class Figure:
    row: str
    work: str
    unit: str
    ours: Samples
    peer: str = ""
    theirs: Samples = ()
    target: Target | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        ours, theirs = _median(self.ours), _median(self.theirs)
        return ours / theirs if ours is not None and theirs else None

    @property
    def verdict(self) -> str:
        """A value that we never reached misses the target. One that the peer never reached is left out."""
        if self.target is None:
            return ""
        if None in self.ours:
            return "not met"
        value = self.ratio if self.target.of_ratio else _median(self.ours)
        if value is None:
            return "not measured"
        return "met" if _RELATIONS[self.target.relation](value, self.target.bound) else "not met"

    def cells(self) -> dict[str, str]:
        return {
            "row": self.row,
            "work": self.work,
            "unit": self.unit,
            "ours": _number(_median(self.ours)),
            "peer": self.peer,
            "theirs": _number(_median(self.theirs)),
            "ratio": _number(self.ratio),
            "target": str(self.target or ""),
            "verdict": self.verdict,
            "our_samples": " ".join(_number(sample) or "never" for sample in self.ours),
            "their_samples": " ".join(_number(sample) or "never" for sample in self.theirs),
            "note": self.note,
        }


def describe_machine() -> dict[str, str]:
    machine = this_machine()
    return {
        "date": datetime.now(UTC).date().isoformat(),
        "cpu": machine["processor"],
        "cores": str(machine["cores"]),
        "memory_gb": f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 1e9:.0f}",
        "kernel": platform.release(),
        "python": platform.python_version(),
        "routebench": __version__,
        "load_before": f"{os.getloadavg()[0]:.2f}",
    }


def as_markdown(figures: Sequence[Figure], machine: dict[str, str]) -> str:
    rows = [[name.capitalize() for name in _SHOWN], ["---"] * len(_SHOWN)]
    rows += ([figure.cells()[name] for name in _SHOWN] for figure in figures)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
    notes = dict.fromkeys(f"- `{figure.row}`: {figure.note}" for figure in figures if figure.note)
    where = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in machine.items())
    return "\n".join([*table, "", *notes, f"- Medians; {where}"])


def write_csv(path: Path, figures: Sequence[Figure], machine: dict[str, str]) -> None:
    """The rows that were not measured this time stay as the file has them, each with its own machine."""
    rows = [figure.cells() | machine for figure in figures]
    columns, measured = list(rows[0]), {figure.row for figure in figures}
    if path.exists():
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [row for row in csv.DictReader(file) if row.get("row") not in measured] + rows
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
