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
from typing import Literal

from routebench.errors import InputError
from routebench.model.plan import Plan
from routebench.record.layout import (
    EVENTS_FILE,
    PLOTS_FOLDER,
    REPORT_FILE,
    RESULT_FILE,
    ROUTER_FILE,
    RUNS_FILE,
    RUNS_FOLDER,
    SUMMARY_FILE,
    SWEEP_FILE,
    TRIES_FOLDER,
)
from routebench.record.run import RESULTS_FORMAT, RunRecord, read_json, write_json
from routebench.record.tables import Tables

_OURS = (
    RUNS_FOLDER,
    TRIES_FOLDER,
    RUNS_FILE,
    EVENTS_FILE,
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


class ResultFolder:
    def __init__(self, path: Path, plans: Sequence[Plan]) -> None:
        self.path = path
        width = max(3, len(str(len(plans))))
        self.plans = {
            f"{number:0{width}}-{plan.protocol}-{plan.impl}-s{plan.seed}": plan
            for number, plan in enumerate(plans, 1)
        }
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
        finally:
            os.close(lock)

    def _prepare(self, if_present: IfPresent, description: str) -> None:
        fingerprints = {name: _fingerprint(plan) for name, plan in self.plans.items()}
        present = [self.path / name for name in _OURS if os.path.lexists(self.path / name)]
        if present and not (self.path / SWEEP_FILE).exists():
            raise InputError(f"{present[0]} would be overwritten; move it, or choose another --out")
        if present and if_present == "refuse":
            raise InputError(
                f"{self.path} already holds results; choose another --out, "
                "or add --resume to finish them or --overwrite to replace them"
            )
        if present and if_present == "resume":
            if read_json(self.path / SWEEP_FILE).get("runs") != fingerprints:
                raise InputError(
                    f"{self.path} holds the results of another scenario or other options; "
                    "resume with the command that began it, or choose another --out"
                )
        else:
            for path in present:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        sweep = {"format": RESULTS_FORMAT, "description": description, "swept": self._swept}
        write_json(self.path / SWEEP_FILE, sweep | {"runs": fingerprints})
        (self.path / RUNS_FOLDER).mkdir(mode=0o700, exist_ok=True)
        self._adopt_finished()
        for name in self.unfinished:
            if self.run_folder(name).exists():
                shutil.rmtree(self.run_folder(name))

    def _adopt_finished(self) -> None:
        for name in self.unfinished:
            if (self.run_folder(name) / RESULT_FILE).exists():
                self._finished[name] = self._counted(RunRecord.read(self.run_folder(name)))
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
        return [self._finished[name] for name in self.plans if name in self._finished]

    @property
    def unfinished(self) -> dict[str, Plan]:
        return {name: plan for name, plan in self.plans.items() if name not in self._finished}

    def add(self, record: RunRecord) -> None:
        self._finished[record.folder.name] = self._counted(record)
        tables = [self.path / RUNS_FILE, self.path / EVENTS_FILE]
        sizes = [table.stat().st_size if table.exists() else 0 for table in tables]
        try:
            self._tables.append(record)
        except OSError:  # on a full disk a row may end in the middle of a number
            for table, size in zip(tables, sizes, strict=True):
                os.truncate(table, size)
            raise
