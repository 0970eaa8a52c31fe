"""A described daemon's process. It is forked ahead and held, so that all routers start together."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from routebench.errors import InputError, PrerequisiteError
from routebench.model.description import Description
from routebench.model.plan import RouterPlan
from routebench.routers.base import Host
from routebench.routers.command.rendering import Rendering
from routebench.routers.installation import Installation
from routebench.routers.process import end_of_log, why_it_ended
from routebench.routers.sandbox import Sandbox


def _installation(description: Description) -> Installation:
    return Installation(description.package or "")


def _is_among_its_reads(description: Description, program: str) -> bool:
    return any(Path(program).is_relative_to(each) for each in description.reads)


def find_program(description: Description, name: str) -> str:
    if _is_among_its_reads(description, name) and shutil.which(name):
        return name  # not where it leads: a virtual environment's Python goes by the link's own path
    if found := _installation(description).find(name):
        return found
    fix = f"run `sudo apt-get install {description.package}`" if description.package else "check the command"
    raise PrerequisiteError(f"{description.path}: there is no program {name!r} that can be run; {fix}")


def refuse_event(description: Description, what: str) -> NoReturn:
    raise InputError(f"{description.name} is a described daemon, which cannot {what} while it runs")


class CommandDaemon:
    def __init__(self, router: RouterPlan, description: Description, host: Host, logs: Path) -> None:
        self.log = logs / f"{router.slug}.log"
        self.sandbox = self.open_sandbox(description, host, router.slug)
        self._description = description
        self._rendering = Rendering(router, description)
        self._argv = [find_program(description, description.program), *self._rendering.arguments]
        self._process: subprocess.Popen[bytes] | None = None
        self._children: list[int] = []
        self._log_start = 0
        self._released: float | None = None
        self._ready = False
        self._failure = ""

    @staticmethod
    def open_sandbox(description: Description, host: Host, hostname: str) -> Sandbox:
        shown = list(map(Path, description.reads))
        for program in (description.program, *description.version[:1]):
            if not _is_among_its_reads(description, find_program(description, program)):
                shown += _installation(description).shown(program)
        return Sandbox(host, hostname, shown=shown)

    def load(self) -> None:
        for path, text in self._rendering.files.items():
            try:
                self.sandbox.write(path, text)
            except OSError as error:
                problem = f"{self._description.files[path].where}: {error.strerror}; choose another path"
                raise InputError(problem) from None
        if self._description.ready_file:
            with suppress(OSError):
                self.sandbox.path(self._description.ready_file).unlink()
        # The pid file of a daemon that was killed would keep the next from starting.
        for stale in self.sandbox.path("/run").rglob("*.pid"):
            stale.unlink()
        self._log_start = self.log.stat().st_size if self.log.exists() else 0
        self._released, self._ready, self._failure, self._children = None, False, "", []
        self._process = self.sandbox.spawn(self._argv, self.log, self._rendering.environment, held=True)

    def _is_stopped(self) -> bool:
        if self._process is None or self._has_ended(self._process):
            return False
        with suppress(ChildProcessError):  # it has just ended
            return bool(os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT))
        return False

    is_loaded = _is_stopped

    def _signal(self, number: signal.Signals) -> None:
        """To its children too."""
        if self._process and self._process.returncode is None:  # afterwards its number may be another's
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)

    def release(self, epoch: float) -> None:
        self._released = time.monotonic()
        self._signal(signal.SIGCONT)

    def stop(self, restart: bool = False) -> None:
        self._ready = True  # it is no longer waited for
        self._signal(signal.SIGTERM)

    def kill(self) -> None:
        self._ready = True
        self._signal(signal.SIGKILL)

    def _says_it_is_ready(self) -> bool:
        file, text = self._description.ready_file, self._description.ready_log
        if file and not os.path.lexists(self.sandbox.path(file)):
            return False
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return not text or text.encode() in log.read()

    def _find_children(self, leader: int) -> None:
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with suppress(ProcessLookupError):
                if pid != leader and os.getpgid(pid) == leader:
                    self._children.append(pid)

    def _has_ended(self, process: "subprocess.Popen[bytes]") -> bool:
        if process.returncode is None:
            if not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                return False
            self._signal(signal.SIGKILL)  # a child that stayed would go on routing
            process.wait()
        return True

    def is_alive(self) -> bool:
        if self._process is None or self._has_ended(self._process):
            return False
        if self._released is not None and not self._ready:
            self._ready = self._says_it_is_ready()
            if self._ready:
                self._find_children(self._process.pid)
            elif time.monotonic() - self._released > self._description.ready_within:
                self._failure = f"it was not ready within {self._description.ready_within:g} s"
        return not self._failure

    def pids(self) -> list[int]:
        running = self._process and self._process.returncode is None
        return [self._process.pid, *self._children] if self._process and running else []

    def set_cost(self, interface: str, cost: int) -> None:
        refuse_event(self._description, "change a cost")

    def set_externals(self, announced: bool) -> None:
        refuse_event(self._description, "withdraw or announce externals")

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        return []

    def show(self, topic: str) -> list[dict[str, Any]]:
        raise InputError(f"{self._description.name} is a described daemon, and has no topics; see {self.log}")

    def answers(self) -> bool:
        """It cannot be asked. But one that never became ready has not routed."""
        if self.is_alive() and not self._ready:
            self._failure = "it was still not ready"
        return self.is_alive() and not self._is_stopped()

    def last_words(self) -> str:
        status = self._process.returncode if self._process else None
        if status is None:
            return "; ".join(filter(None, (self._failure, end_of_log(self.log))))
        words = why_it_ended(os.path.basename(self._argv[0]), status, self.log, self._log_start)
        return words if status else f"{words}; its command must keep it in the foreground"

    def close(self) -> None:
        """After `kill`."""
        if self._process:
            self._process.wait()
        self.sandbox.close()
