"""Runs on this machine, each in a fork of its own: one that is killed takes no other with it."""

import gc
import mmap
import multiprocessing.connection
import os
import signal
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NoReturn, Protocol

from routebench.model.plan import Plan
from routebench.record.layout import RESULT_FILE
from routebench.record.run import RunRecord
from routebench.run.execute import execute, record_failure
from routebench.run.load import head_start_s
from routerd.linux.sys import libc

_TEARDOWN_PATIENCE_S = 60
_SECONDS = struct.Struct("d")


@dataclass(frozen=True)
class LostRun:
    """A run that gave no result, through no fault of its own. It stays unfinished."""

    name: str
    cause: str


class Workers(Protocol):
    capacity: int

    def has_room(self) -> bool:
        """Whether another run may start now."""

    def submit(self, plan: Plan, folder: Path) -> None: ...

    def collect(self, timeout: float) -> Sequence[RunRecord | LostRun]:
        """The runs that have ended, each once; waits up to `timeout` for the first."""

    def progress(self) -> float:
        """The sum, over the runs under way, of the share of each that is done."""

    def close(self) -> None:
        """Ends what still runs, and waits until it is gone."""


def _interrupt(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, lambda *_: None)  # nothing may interrupt the teardown
    raise KeyboardInterrupt


def _work(plan: Plan, folder: Path, clock: mmap.mmap, parent: int) -> None:
    gc.freeze()  # or each collection would walk, and so copy, all the plans of the sweep
    try:
        # Out of the terminal's reach: a lab hit by Ctrl-C would look like a failed run.
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, _interrupt)
        libc.die_with_parent(by=signal.SIGTERM)
        if os.getppid() == parent:
            execute(plan, folder, lambda t: _SECONDS.pack_into(clock, 0, t))
    except KeyboardInterrupt:
        raise SystemExit(128 + signal.SIGTERM) from None
    except OSError as error:
        raise SystemExit(error.errno or 1) from None


@dataclass
class _Job:
    plan: Plan
    folder: Path
    clock: mmap.mmap  # shared: the scenario time that the run has reached
    process: BaseProcess

    def reached(self) -> float:
        return float(_SECONDS.unpack_from(self.clock)[0])

    def record(self) -> RunRecord:
        code = self.process.exitcode or 0
        self.process.close()
        self.clock.close()
        if (self.folder / RESULT_FILE).exists():
            return RunRecord.read(self.folder)
        cause = os.strerror(code) if 0 < code < 128 else f"signal {abs(code) % 128}"
        return record_failure(self.plan, self.folder, f"the run's process ended early: {cause}")


class LocalWorkers:
    def __init__(self, jobs: int) -> None:
        self.capacity = jobs
        self._jobs: list[_Job] = []

    def has_room(self) -> bool:
        return len(self._jobs) < self.capacity and all(
            max(job.reached(), 0) >= head_start_s(job.plan, self.capacity) * job.plan.speedup
            for job in self._jobs
        )

    def submit(self, plan: Plan, folder: Path) -> None:
        clock = mmap.mmap(-1, _SECONDS.size)
        process = multiprocessing.get_context("fork").Process(
            target=_work, args=(plan, folder, clock, os.getpid())
        )
        process.start()
        self._jobs.append(_Job(plan, folder, clock, process))

    def collect(self, timeout: float) -> list[RunRecord]:
        ready = multiprocessing.connection.wait([job.process.sentinel for job in self._jobs], timeout)
        for job in self._jobs:
            if job.process.sentinel in ready or not job.process.is_alive():
                job.process.join()
                self._jobs.remove(job)
                return [job.record()]
        return []

    def progress(self) -> float:
        shares = (job.reached() / job.plan.duration for job in self._jobs)
        return float(sum(min(max(share, 0.0), 1.0) for share in shares))

    def close(self) -> None:
        for job in self._jobs:
            job.process.terminate()
        while self._jobs:
            process = self._jobs.pop().process
            process.join(_TEARDOWN_PATIENCE_S)
            process.kill()
