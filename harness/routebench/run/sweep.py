"""Carries out a list of plans into one result folder."""

from collections import deque
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from routebench.backends.base import load_backend
from routebench.errors import InputError, PrerequisiteError
from routebench.model.plan import Plan
from routebench.record.run import RunRecord
from routebench.run.folder import IfPresent, ResultFolder, fresh_path
from routebench.run.load import default_jobs, estimate_seconds
from routebench.run.workers import LocalWorkers, Workers

_POLL_S = 0.5


class Listener:
    """Follows a sweep. This one says nothing."""

    def planned(self, folder: Path, runs: int, finished: int, jobs: int, estimate_s: float) -> None:
        pass

    def advanced(self, runs_done: float) -> None:
        pass

    def finished(self, record: RunRecord) -> None:
        pass


def run_sweep(
    plans: Sequence[Plan],
    out: Path | None,
    *,
    description: str = "",
    jobs: int | None = None,
    if_present: IfPresent = "refuse",
    scheduler: str | None = None,
    listener: Listener | None = None,
) -> ResultFolder:
    """However it ends, the tables hold every finished run."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: give 1 or more")
    if out is None and if_present != "refuse":
        raise InputError(f"--{if_present} needs the folder; add --out DIR")
    with closing(_open_workers(plans, jobs, scheduler)) as workers:
        folder = ResultFolder(out or fresh_path(plans[0].scenario), plans)
        try:
            with folder.claim(if_present, description), closing(workers):
                _drain(folder, workers, listener or Listener())
        except OSError as error:
            raise PrerequisiteError(
                f"{error.filename or folder.path}: {error.strerror or error}; the finished runs are kept: "
                "mend that, and run the same command with --resume"
            ) from None
    return folder


def _open_workers(plans: Sequence[Plan], jobs: int | None, scheduler: str | None) -> Workers:
    if scheduler:
        from routebench.run.cluster import ClusterWorkers

        return ClusterWorkers(scheduler, jobs)
    for plan in plans:
        load_backend(plan.backend).require(plan)
    return LocalWorkers(min(jobs, len(plans)) if jobs else default_jobs(plans))


def _drain(folder: ResultFolder, workers: Workers, listener: Listener) -> None:
    unfinished = folder.unfinished
    total, done, running = len(folder.plans), len(folder.records), 0
    estimate = estimate_seconds(unfinished.values(), workers.capacity)
    listener.planned(folder.path, total, done, workers.capacity, estimate)
    waiting = deque(unfinished.items())
    while waiting or running:
        while waiting and workers.has_room():
            name, plan = waiting.popleft()
            workers.submit(plan, folder.run_folder(name))
            running += 1
        for record in workers.collect(_POLL_S):
            folder.add(record)
            listener.finished(record)
            done, running = done + 1, running - 1
        listener.advanced(done + workers.progress())
