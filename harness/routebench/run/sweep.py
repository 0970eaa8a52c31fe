"""Carries out a list of plans into one result folder."""

from collections import Counter, deque
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from routebench.analysis.metrics import METRICS_REVISION
from routebench.backends.base import load_backend
from routebench.errors import InputError, PrerequisiteError
from routebench.model.clocks import why_not_virtual
from routebench.model.plan import Plan
from routebench.record.run import RunRecord
from routebench.run.folder import IfPresent, ResultFolder, Steering, fresh_path
from routebench.run.load import default_jobs, estimate_seconds
from routebench.run.source import source_digest
from routebench.run.workers import LocalWorkers, LostRun, Workers

_MINUTES_S = 120
_POLL_S = 0.5


class Listener:
    """Follows a sweep. This one says nothing."""

    def planned(self, folder: Path, runs: int, finished: int, jobs: int, estimate_s: float) -> None:
        pass

    def advanced(self, runs_done: float) -> None:
        pass

    def finished(self, record: RunRecord) -> None:
        pass

    def extended(self, further_runs: int) -> None:
        pass

    def remark(self, text: str) -> None:
        pass


def run_sweep(
    plans: Sequence[Plan],
    out: Path | None,
    *,
    description: str = "",
    jobs: int | None = None,
    if_present: IfPresent = "refuse",
    retry: int = 0,
    scheduler: str | None = None,
    listener: Listener | None = None,
    steering: Steering | None = None,
) -> ResultFolder:
    """However it ends, the tables hold every finished run."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: give 1 or more")
    if retry < 0:
        raise InputError(f"--retry {retry}: give 0 or more")
    source_digest()  # now, and once: the files may change while the sweep runs
    if out is None and if_present != "refuse":
        raise InputError(f"--{if_present} needs the folder; add --out DIR")
    with closing(_open_workers(plans, jobs, scheduler)) as workers:
        folder = ResultFolder(out or fresh_path(plans[0].scenario), plans, steering)
        try:
            with folder.claim(if_present, description), closing(workers):
                lost = _drain(folder, workers, listener or Listener(), retry)
        except OSError as error:
            raise PrerequisiteError(
                f"{error.filename or folder.path}: {error.strerror or error}; the finished runs are kept: "
                "mend that, and run the same command with --resume"
            ) from None
    if lost:
        raise PrerequisiteError(
            f"the cluster lost {len(lost)} of {len(folder.plans)} runs ({lost[0].cause}); the rest are kept: "
            f"mend that, and run the same command with --out {folder.path} --resume"
        )
    return folder


def _open_workers(plans: Sequence[Plan], jobs: int | None, scheduler: str | None) -> Workers:
    if scheduler:
        from routebench.run.cluster import ClusterWorkers

        return ClusterWorkers(scheduler, jobs)
    for plan in plans:
        load_backend(plan.backend).require(plan)
    return LocalWorkers(min(jobs, len(plans)) if jobs else default_jobs(plans))


def _remark_on_revisions(folder: ResultFolder, listener: Listener) -> None:
    if others := [record for record in folder.records if record.metrics_revision != METRICS_REVISION]:
        listener.remark(
            f"warning: {len(others)} finished runs keep the figures that revision "
            f"{others[0].metrics_revision} of the metrics gave them, and this is {METRICS_REVISION}; "
            "to measure all alike, run the sweep into a new folder"
        )


def _remark_on_the_clock(plans: Sequence[Plan], estimate_s: float, listener: Listener) -> None:
    if estimate_s >= _MINUTES_S and all(plan.clock == "real" and not why_not_virtual(plan) for plan in plans):
        listener.remark(
            "this runs in real time; --clock virtual skips the time in which the routers only wait"
        )


def _drain(folder: ResultFolder, workers: Workers, listener: Listener, retry: int) -> list[LostRun]:
    invalid = {each.folder.name: each for each in folder.records if retry and each.row["status"] == "invalid"}
    retries = Counter(invalid.keys())
    waiting = deque([*folder.unfinished, *invalid])
    total, running, lost = len(folder.plans), 0, []
    done = total - len(waiting)
    here = isinstance(workers, LocalWorkers)
    estimate = estimate_seconds([folder.plans[name] for name in waiting], workers.capacity, here)
    listener.planned(folder.path, total, done, workers.capacity, estimate)
    _remark_on_revisions(folder, listener)
    _remark_on_the_clock([folder.plans[name] for name in waiting], estimate, listener)
    while waiting or running:
        while waiting and workers.has_room():
            name = waiting.popleft()
            if name in invalid:  # only now, so that it stands if the sweep is interrupted before its turn
                folder.set_aside(invalid.pop(name))
            workers.submit(folder.plans[name], folder.run_folder(name))
            running += 1
        for ended in workers.collect(_POLL_S):
            running -= 1
            if isinstance(ended, LostRun):
                lost.append(ended)
                listener.remark(f"{ended.name}: left unfinished: {ended.cause}")
                continue
            if further := folder.add(ended):
                waiting += further
                listener.extended(len(further))
            name = ended.folder.name
            if ended.row["status"] == "invalid" and retries[name] < retry:
                retries[name] += 1
                invalid[name] = ended
                waiting.append(name)
                listener.remark(f"{name}: invalid, and will be tried again: {ended.row['reason']}")
            else:
                done += 1
                listener.finished(ended)
        listener.advanced(done + workers.progress())
    return lost
