"""The harness's side of a lab: starts its process, calls it, and makes sure that it is gone."""

import json
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from routebench.errors import LabError
from routebench.kernel.hosts import Hosting
from routebench.kernel.sys.child import start_module
from routebench.kernel.virtual.build import open_library
from routebench.model.plan import Event, Plan
from routebench.model.timeline_header import timeline_header
from routebench.record.layout import TIMELINE_FILE
from routebench.record.outcome import Outcome
from routebench.record.timeline import Branch, TimelineWriter

LOG_FILE = "lab.log"

_CLOSE_WITHIN_S = 30.0
_POLL_S = 0.01

_open: set["LabProcess"] = set()


class Completed(NamedTuple):
    status: int
    output: str  # stdout and stderr


@contextmanager
def _preloading(plan: Plan) -> Iterator[dict[str, Any]]:
    """Popen's options for a process that can join the plan's clock."""
    if plan.clock == "real":
        yield {}
        return
    library = open_library()
    try:
        yield {"pass_fds": [library], "env": os.environ | {"LD_PRELOAD": f"/proc/self/fd/{library}"}}
    finally:
        os.close(library)


class LabProcess:
    """A lab that lasts until `close`, or until this process ends. Its methods are those of `lab.Lab`.

    Between calls it goes on running, with the plan's events. They raise `LabError`, or KeyboardInterrupt
    after `abort_all`.
    """

    def __init__(
        self, plan: Plan, folder: Path, hosting: Hosting, progress: Callable[[float], None] = lambda t: None
    ) -> None:
        self.plan = plan
        self.folder = folder.resolve()
        self.reached = 0.0  # the last scenario time that the lab reported
        self._progress = progress
        self._lock = threading.Lock()
        self._aborted = False
        self._commands = 0
        pids = "own-pids" if hosting.own_pids else "shared-pids"
        with (self.folder / LOG_FILE).open("ab") as log, _preloading(plan) as options:
            # A session of its own keeps the terminal's Ctrl-C from the routers.
            self.launcher, self._pipe = start_module(
                "routebench.kernel.process",
                str(os.getpid()),
                pids,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        _open.add(self)
        try:
            self._exchange((plan, self.folder, hosting))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, request: object) -> Any:
        with self._lock:
            try:
                kind, value = self._send_and_receive(request)
            except BaseException:
                self._end_now()  # its answer would be taken for that of the next call
                raise
        if kind == "error":
            raise value
        return value

    def _send_and_receive(self, request: object) -> tuple[str, Any]:
        with suppress(OSError):  # it may have left a reason before it ended
            self._pipe.send(request)
        descriptor = None
        while True:
            try:
                kind, value = self._pipe.receive()
                if kind == "descriptor":
                    descriptor = self._pipe.receive_descriptor()
                    continue
            except (EOFError, OSError):
                raise self._why_gone() from None
            if kind != "progress":
                return kind, value if descriptor is None else descriptor
            self.reached = value
            self._progress(value)

    def _why_gone(self) -> BaseException:
        if self._aborted:
            return KeyboardInterrupt()
        code = self.launcher.wait()
        number = -code if code < 0 else code - 128
        how = f"was killed ({signal.strsignal(number)})" if number > 0 else f"ended; see {LOG_FILE}"
        return LabError(f"the lab's process {how}")

    def call(self, method: str, *arguments: Any) -> Any:
        return self._exchange((method, arguments))

    def up(self) -> None:
        self.call("up")

    def now(self) -> float:
        return float(self.call("now"))

    def wait(self, until: float) -> None:
        self.call("wait", until)

    def apply(self, event: Event) -> None:
        self.call("apply", event)

    def routes(self) -> dict[str, dict[str, list[Branch]]]:
        return dict(self.call("routes"))

    def show(self, router: str, topic: str) -> list[dict[str, Any]]:
        return list(self.call("show", router, topic))

    def netns(self, router: str, station: bool = False) -> int:
        """A descriptor of the node's network namespace. The namespace lasts until the caller closes it."""
        return int(self.call("netns", router, station))

    def spawn(self, router: str, argv: Sequence[str], station: bool = False) -> Callable[..., Completed]:
        """Start a command in a node. Call the result, with a timeout in seconds if wanted, to wait for it."""
        self._commands += 1
        log = self.folder / f"command{self._commands}.log"
        process = self.call("spawn", router, list(argv), log, station)

        def result(timeout: float = float("inf")) -> Completed:
            deadline = time.monotonic() + timeout
            while (status := self.call("poll", process, time.monotonic() > deadline)) is None:
                time.sleep(_POLL_S)
            output = log.read_text(encoding="utf-8", errors="replace")
            log.unlink()
            return Completed(status, output)

        return result

    def finish(self) -> Outcome:
        """Check the run and end its timeline. Only `close` may follow."""
        self.call("finish")
        return self.outcome()

    def outcome(self) -> Outcome:
        outcome: Outcome = self.call("outcome")
        return outcome

    def _end_now(self) -> None:
        self.launcher.terminate()
        self.launcher.wait()

    def abort(self) -> None:
        self._aborted = True
        self.launcher.terminate()

    def close(self) -> None:
        """When this returns, every process of the lab is gone."""
        try:
            with suppress(OSError):
                self._pipe.send(("close", ()))
            watchdog = threading.Timer(_CLOSE_WITHIN_S, self.launcher.terminate)
            watchdog.daemon = True
            watchdog.start()
            self.launcher.wait()  # with a timeout it would poll, and add to the time that a tear-down takes
            watchdog.cancel()
        finally:
            self._end_now()
            self._pipe.close()
            _open.discard(self)
        with suppress(OSError):
            if not (self.folder / LOG_FILE).stat().st_size:
                (self.folder / LOG_FILE).unlink()


def abort_all() -> None:
    """End every lab of this process. The threads that wait on them get KeyboardInterrupt."""
    for lab in list(_open):
        lab.abort()


def _record_failure(plan: Plan, folder: Path, t: float, reason: str) -> None:
    """The lab is gone by now, and may have died in the middle of a line."""
    path = folder / TIMELINE_FILE
    whole_lines = path.read_bytes().rfind(b"\n") + 1 if path.exists() else 0
    if whole_lines:
        os.truncate(path, whole_lines)
    else:
        TimelineWriter(path, timeline_header(plan)).close()
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps({"t": t, "kind": "problem", "status": "failed", "reason": reason}) + "\n")


def execute(plan: Plan, folder: Path, hosting: Hosting, progress: Callable[[float], None]) -> Outcome:
    """`Backend.execute`, on that backend's hosts."""
    outcome, failure, setup_s, lab = Outcome(), None, None, None
    began = time.monotonic()
    try:
        lab = LabProcess(plan, folder, hosting, progress)
        lab.up()
        setup_s = time.monotonic() - began
        lab.call("run_to_the_end")
    except LabError as error:
        failure = str(error)
    finally:
        began = time.monotonic()
        if lab:
            with lab:
                try:
                    outcome = lab.outcome()
                except LabError as error:  # a run whose mechanisms and health are lost cannot be cited
                    failure = failure or str(error)
    outcome.setup_s, outcome.teardown_s = setup_s, time.monotonic() - began
    if failure:
        _record_failure(plan, folder, lab.reached if lab else 0.0, failure)
    return outcome
