"""Runs on a dask.distributed cluster. A run comes back as one archive, so one that is lost leaves no trace
here, and the scheduler gives it to another worker."""

import io
import shutil
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any
from uuid import uuid4

from routebench import __version__
from routebench.backends.base import load_backend
from routebench.errors import InputError, PrerequisiteError
from routebench.model.plan import Plan
from routebench.record.run import RunRecord
from routebench.run.execute import execute
from routebench.run.source import source_digest
from routebench.run.workers import LostRun

_CONNECT_PATIENCE_S = 10
_WORKER_PATIENCE_S = 300  # a batch system may take minutes to replace one


class _AbandonedError(BaseException):
    """Not an `Exception`, which `execute` would record as the run's own failure."""


def _release() -> str:
    return f"{__version__} with source {source_digest()}"


def _run_and_pack(plan: Plan, name: str, release: str) -> bytes:
    from distributed import Status, get_worker

    if release != _release():
        raise PrerequisiteError(f"it has routebench {_release()}; install {release} there, and restart it")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def go_on_if_wanted(_: float = 0.0) -> None:
        """dask cannot stop a thread. It marks the task when its client has gone, however that ended."""
        if task.state == "cancelled" or worker.status in (Status.closing, Status.closed):
            raise _AbandonedError

    load_backend(plan.backend).require(plan)
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        try:
            folder = execute(plan, Path(scratch, name), go_on_if_wanted).folder
            go_on_if_wanted()  # a worker that is closing may have taken the lab with it
        except _AbandonedError:
            raise InterruptedError("its worker gave it up") from None
        with tarfile.open(fileobj=archive, mode="w:gz", compresslevel=1) as tar:
            for path in sorted(folder.rglob("*")):
                if path.is_file():
                    tar.add(path, str(path.relative_to(folder)))
    return archive.getvalue()


def _unpack(archive: bytes, folder: Path) -> RunRecord:
    draft = folder.with_name(f".{folder.name}.draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=0o700)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            content = tar.extractfile(member) if member.isfile() else None
            path = (draft / member.name).resolve()
            if content and path.is_relative_to(draft.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.read())
            elif member.issym() and all(
                each.resolve().is_relative_to(draft.resolve())
                for each in (path, path.parent / member.linkname)
            ):  # a capture's second name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.symlink_to(member.linkname)
    return RunRecord.read(draft.rename(folder))


def _cause(error: BaseException) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "each worker that took it died"
    if isinstance(error, ImportError) or "deserializ" in str(error):
        return f"the scheduler or a worker could not read it; install routebench {_release()} on each"
    return f"{type(error).__name__}: {error}"


class ClusterWorkers:
    def __init__(self, address: str, jobs: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise PrerequisiteError("--scheduler needs dask; run: pip install 'routebench[dask]'") from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise PrerequisiteError(
                f"no dask scheduler answers at {address} ({error}); start one with: dask scheduler"
            ) from None
        self._address = address
        self._jobs = jobs
        self._pending: dict[Any, Path] = {}
        try:
            self._await_worker(_CONNECT_PATIENCE_S)
        except PrerequisiteError:
            self._client.close()
            raise
        self.capacity = self._count_places()

    def _await_worker(self, patience_s: float, then: str = "") -> None:
        """dask itself would hold the runs for ever on a cluster that has lost every worker."""
        try:
            self._client.wait_for_workers(1, timeout=patience_s)
        except TimeoutError:
            raise PrerequisiteError(
                f"the cluster has no worker; start one with: dask worker {self._address} --nthreads 1{then}"
            ) from None
        except OSError:
            raise self._gone() from None

    def _count_places(self) -> int:
        return self._jobs or max(1, sum(self._client.nthreads().values()))

    def _gone(self) -> PrerequisiteError:
        return PrerequisiteError(f"the scheduler at {self._address} is gone; restart it and add --resume")

    def has_room(self) -> bool:
        return len(self._pending) < self.capacity

    def submit(self, plan: Plan, folder: Path) -> None:
        key = f"routebench-{uuid4().hex}"
        self._pending[self._client.submit(_run_and_pack, plan, folder.name, _release(), key=key)] = folder

    def collect(self, timeout: float) -> list[RunRecord | LostRun]:
        deadline = time.monotonic() + timeout
        while not (future := next((each for each in self._pending if each.done()), None)):
            if time.monotonic() >= deadline:
                self._await_worker(_WORKER_PATIENCE_S, ", and add --resume")
                return []
            time.sleep(0.02)
        folder = self._pending[future]
        ended: RunRecord | LostRun
        try:
            archive = future.result(timeout=_CONNECT_PATIENCE_S * 6)
        except TimeoutError:  # its worker died before handing it over; it is being redone
            return []
        except PrerequisiteError as error:
            raise PrerequisiteError(f"a worker cannot run this: {error}") from None
        except InputError:
            raise
        except Exception as error:
            # `execute` records whatever goes wrong in a run, so this is the cluster's fault.
            if self._client.status != "running":
                raise self._gone() from None
            ended = LostRun(folder.name, _cause(error))
        else:
            ended = _unpack(archive, folder)
        del self._pending[future]
        self.capacity = self._count_places()
        return [ended]

    def progress(self) -> float:
        return 0.0

    def close(self) -> None:
        self._client.close()
