"""A sweep's plan and progress, on standard error: a bar on a terminal, and lines in a log."""

import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from routebench.record.run import RunRecord
from routebench.run.sweep import Listener

_LOG_EVERY_S = 30


def _about(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class ProgressListener(Listener):
    def __init__(self) -> None:
        self.folder: Path | None = None
        self.done = self.runs = 0
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        # No refresh thread: runs are forked from this process.
        self._bar = Progress(*columns, console=self._console, auto_refresh=False, transient=True)
        self._task = self._bar.add_task("")
        self._logged_at = self._began = time.monotonic()
        self._done_before = 0

    def planned(self, folder: Path, runs: int, finished: int, jobs: int, estimate_s: float) -> None:
        self.folder, self.runs, self.done = folder, runs, finished
        self._began, self._done_before = time.monotonic(), finished
        resumed = f" ({finished} already finished)" if finished else ""
        count = "1 run" if runs == 1 else f"{runs} runs"
        self._console.print(f"{count}{resumed}, {jobs} at a time, about {_about(estimate_s)}, into {folder}")
        if self._console.is_terminal:
            self._bar.start()

    def advanced(self, runs_done: float) -> None:
        if self._console.is_terminal:
            description = f"{self.done}/{self.runs} runs"
            self._bar.update(
                self._task, description=description, completed=runs_done, total=self.runs, refresh=True
            )
        elif time.monotonic() - self._logged_at > _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            self._console.print(f"{runs_done / self.runs:.0%} done{self._time_left(runs_done)}")

    def _time_left(self, runs_done: float) -> str:
        """At the pace so far, which a busy or a slow machine sets."""
        if runs_done <= self._done_before:
            return ""
        a_run_s = (time.monotonic() - self._began) / (runs_done - self._done_before)
        return f", about {_about(a_run_s * (self.runs - runs_done))} left"

    def finished(self, record: RunRecord) -> None:
        self.done += 1
        if not self._console.is_terminal:
            self._logged_at = time.monotonic()
            self._console.print(f"[{self.done}/{self.runs}] {record.folder.name}: {record.row['status']}")

    def extended(self, further_runs: int) -> None:
        self.runs += further_runs
        self.remark(f"{further_runs} more runs: a lab had not settled, or not returned to its first state")

    def remark(self, text: str) -> None:
        self._console.print(text)

    def close(self) -> None:
        if self._console.is_terminal:
            self._bar.stop()


@contextmanager
def showing_progress() -> Iterator[Listener]:
    """Ctrl-C ends the command, with the way to finish the sweep."""
    listener = ProgressListener()
    try:
        with closing(listener):
            yield listener
    except KeyboardInterrupt:
        if listener.folder:
            listener.remark(
                f"interrupted: {listener.done} of {listener.runs} runs are kept; "
                f"to finish, run the same command with --out {listener.folder} --resume"
            )
        raise typer.Exit(128 + signal.SIGINT) from None
