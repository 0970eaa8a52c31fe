"""Whole runs, one at a time, of which only the valid count."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from routebench.backends.base import load_backend
from routebench.model.plan import Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.record.run import RunRecord
from routebench.run.execute import execute

Scenario = dict[str, Any]

_TRUSTED = ("ok", "unsettled")
_PRODUCTS = {"frr": "FRR", "bird": "BIRD"}


@dataclass
class Runs:
    """Those of one scenario."""

    valid: list[RunRecord] = field(default_factory=list)
    discarded: list[RunRecord] = field(default_factory=list)

    def values(self, read: Callable[[RunRecord], float | None]) -> list[float | None]:
        return [read(record) for record in self.valid]

    def product(self, impl: str) -> str:
        versions = (record.manifest["versions"].get(impl) for record in self.valid + self.discarded)
        return f"{_PRODUCTS[impl]} {next(filter(None, versions), '')}".strip()


def discards(runs: Mapping[str, Runs]) -> str:
    return "; ".join(
        f"{impl}: {len(each.discarded)} discarded, the last as {each.discarded[-1].row['status']} "
        f"({each.discarded[-1].row['reason'].partition(';')[0]})"
        for impl, each in runs.items()
        if each.discarded
    )


def plan_of(scenario: Scenario, backend: str = "netns", seed: int = 1) -> Plan:
    [plan] = plan_runs(load_scenario(scenario), backend=backend, seed=seed)
    load_backend(plan.backend).require(plan)
    return plan


def samples_of(record: RunRecord) -> Iterable[dict[str, Any]]:
    return (each for each in read_timeline(record.folder / TIMELINE_FILE) if each["kind"] == "sample")


@dataclass
class Bench:
    folder: Path
    family: str = "ipv4"
    repeat: int = 3
    rows: frozenset[str] = frozenset()  # those that are wanted
    _numbers: Iterable[int] = field(default_factory=lambda: count(1))

    def new_folder(self, name: str) -> Path:
        return self.folder / f"{next(iter(self._numbers)):03}-{name}"

    def compare(
        self, name: str, scenarios: Mapping[str, Callable[[int], Scenario]], rounds: int
    ) -> dict[str, Runs]:
        """The implementations take turns, so that a drift of the machine falls on all alike. Each scenario
        is made from the round's number. Where there are several rounds, each has one spare."""
        runs = {impl: Runs() for impl in scenarios}
        for number in range(rounds + (rounds > 1)):
            for impl, scenario in scenarios.items():
                if len(runs[impl].valid) < rounds:
                    ospf = {"protocol": "ospf", "family": self.family, "profile": "fast", "keep_awake": True}
                    plan = plan_of(ospf | scenario(number), seed=number + 1)
                    record = execute(plan, self.new_folder(f"{name}-{impl}"))
                    print(f"  {record.folder.name}: {record.row['status']}", file=sys.stderr)
                    trusted = record.row["status"] in _TRUSTED
                    (runs[impl].valid if trusted else runs[impl].discarded).append(record)
        return runs
