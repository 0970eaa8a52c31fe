"""The result folder of a sweep: which runs it is for, and which of them are finished."""

import fcntl
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Literal, Protocol

from routebench.errors import InputError
from routebench.model.plan import Plan
from routebench.record.layout import (
    EVENTS_FILE,
    FAILURES_FILE,
    PLOTS_FOLDER,
    REPORT_FILE,
    RESULT_FILE,
    ROUTER_FILE,
    RUNS_FILE,
    RUNS_FOLDER,
    SUMMARY_FILE,
    SWEEP_FILE,
    TRIALS_FILE,
    TRIES_FOLDER,
)
from routebench.record.run import RESULTS_FORMAT, RunRecord, read_json, write_json
from routebench.record.tables import Tables

_OURS = (
    RUNS_FOLDER,
    TRIES_FOLDER,
    RUNS_FILE,
    EVENTS_FILE,
    FAILURES_FILE,
    TRIALS_FILE,
    SUMMARY_FILE,
    ROUTER_FILE,
    REPORT_FILE,
    PLOTS_FOLDER,
    SWEEP_FILE,
)

IfPresent = Literal["refuse", "resume", "overwrite"]


def fresh_path(scenario: str) -> Path:
    """A new folder under ./out, for a run that names none."""
    stem = "".join(letter if letter.isalnum() or letter in "-_" else "-" for letter in scenario)[:40].strip(
        "-"
    )
    base = f"{stem or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count():
        path = Path("out", f"{base}-{attempt}" if attempt else base)
        try:
            path.mkdir(mode=0o700, parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}; name a folder that you can write with --out"
            ) from None
        break
    return path


def _fingerprint(plan: Plan) -> str:
    identity = [plan.resolved, plan.protocol, plan.impl, plan.backend, plan.seed, plan.speedup, plan.pcap]
    identity += sorted({router.description.digest for router in plan.routers if router.description})
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


class Steering(Protocol):
    """Makes a sweep a survey, whose runs may call for more runs."""

    def further_plans(self, plan: Plan, record: RunRecord) -> Sequence[Plan]:
        """Told of each finished run. The answer depends on the record alone, so `--resume` gets it again."""

    def write_tables(self, folder: Path, swept: list[str]) -> None: ...


class ResultFolder:
    def __init__(self, path: Path, plans: Sequence[Plan], steering: Steering | None = None) -> None:
        self.path = path
        self._steering = steering
        self._description = ""
        width = max(3, len(str(len(plans))))
        self.plans = {
            f"{number:0{width}}-{plan.protocol}-{plan.impl}-s{plan.seed}": plan
            for number, plan in enumerate(plans, 1)
        }
        self._fingerprints = {name: _fingerprint(plan) for name, plan in self.plans.items()}
        self._further: list[str] = []  # the runs that others called for
        self._finished: dict[str, RunRecord] = {}
        self._swept = list(dict.fromkeys(key for plan in plans for key in plan.swept))
        self._tables = Tables(path, self._swept)

    @contextmanager
    def claim(self, if_present: IfPresent, description: str) -> Iterator[None]:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}; name a folder that you can write") from None
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.path}: another run is writing here; choose another --out") from None
            self._prepare(if_present, description)
            try:
                yield
            finally:
                self._adopt_finished()  # one may have finished as the sweep was interrupted
                if self._steering:
                    self._steering.write_tables(self.path, [key for key in self._swept if key != "seed"])
        finally:
            os.close(lock)

    def _prepare(self, if_present: IfPresent, description: str) -> None:
        present = [self.path / name for name in _OURS if os.path.lexists(self.path / name)]
        if present and not (self.path / SWEEP_FILE).exists():
            raise InputError(f"{present[0]} would be overwritten; move it, or choose another --out")
        if present and if_present == "refuse":
            raise InputError(
                f"{self.path} already holds results; choose another --out, "
                "or add --resume to finish them or --overwrite to replace them"
            )
        if present and if_present == "resume":
            begun = read_json(self.path / SWEEP_FILE)
            further = begun.get("further_runs", ())
            planned = {name: each for name, each in begun.get("runs", {}).items() if name not in further}
            if planned != self._fingerprints or begun.get("survey", False) != bool(self._steering):
                raise InputError(
                    f"{self.path} holds the results of another scenario or other options; "
                    "resume with the command that began it, or choose another --out"
                )
            if self._steering:
                (self.path / FAILURES_FILE).unlink(missing_ok=True)  # or a kill would leave it out of date
        else:
            for path in present:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        self._description = description
        self._write_sweep()
        (self.path / RUNS_FOLDER).mkdir(mode=0o700, exist_ok=True)
        self._adopt_finished()
        for name in self.unfinished:
            if self.run_folder(name).exists():
                shutil.rmtree(self.run_folder(name))

    def _write_sweep(self) -> None:
        sweep = {"format": RESULTS_FORMAT, "description": self._description, "swept": self._swept}
        survey = {"survey": True, "further_runs": self._further} if self._steering else {}
        write_json(self.path / SWEEP_FILE, sweep | survey | {"runs": self._fingerprints})

    def _finish(self, record: RunRecord) -> list[str]:
        """Returns the runs that it calls for."""
        name = record.folder.name
        plans = self._steering.further_plans(self.plans[name], record) if self._steering else ()
        further = {f"{name}-{number:02}": plan for number, plan in enumerate(plans, 1)}
        if further:
            self.plans |= further
            self._further += further
            self._fingerprints |= {each: _fingerprint(plan) for each, plan in further.items()}
            self._write_sweep()
        self._finished[name] = self._counted(record)
        return list(further)

    def _adopt_finished(self) -> None:
        names = list(self.unfinished)
        for name in names:  # which grows
            if (self.run_folder(name) / RESULT_FILE).exists():
                names += self._finish(RunRecord.read(self.run_folder(name)))
        self._tables.write(self.records)

    def _earlier_tries(self, name: str) -> int:
        return len(list((self.path / TRIES_FOLDER / name).glob("[0-9]*")))

    def _counted(self, record: RunRecord) -> RunRecord:
        tries = self._earlier_tries(record.folder.name) + 1
        if tries > record.row.setdefault("tries", 1):
            record.row["tries"] = tries
            record.write()
        return record

    def set_aside(self, record: RunRecord) -> None:
        """Keeps this try of a run, and makes the run unfinished again."""
        name = record.folder.name
        kept = self.path / TRIES_FOLDER / name
        kept.mkdir(mode=0o700, parents=True, exist_ok=True)
        record.folder.rename(kept / str(self._earlier_tries(name) + 1))
        del self._finished[name]
        self._tables.write(self.records)

    def run_folder(self, name: str) -> Path:
        return self.path / RUNS_FOLDER / name

    @property
    def records(self) -> list[RunRecord]:
        return [self._finished[name] for name in sorted(self._finished)]

    @property
    def unfinished(self) -> dict[str, Plan]:
        return {name: plan for name, plan in self.plans.items() if name not in self._finished}

    def add(self, record: RunRecord) -> list[str]:
        """Returns the further runs that it calls for."""
        further = self._finish(record)
        tables = [self.path / RUNS_FILE, self.path / EVENTS_FILE]
        sizes = [table.stat().st_size if table.exists() else 0 for table in tables]
        try:
            self._tables.append(record)
        except OSError:  # on a full disk a row may end in the middle of a number
            for table, size in zip(tables, sizes, strict=True):
                os.truncate(table, size)
            raise
        return further
