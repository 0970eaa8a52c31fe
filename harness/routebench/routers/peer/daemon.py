"""The life of another router's processes.

No call may wait, so whatever takes time is a generator that yields while it waits. They run one after
another, and each call from the backend moves them on.
"""

import dataclasses
import subprocess
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from routebench.errors import InputError, RoutebenchError
from routebench.model.plan import ImplName, LinkEvent, Plan, RouterPlan
from routebench.routers.base import Host
from routebench.routers.installation import Installation
from routebench.routers.peer.console import Console, Dialect
from routebench.routers.peer.messages import LogReader
from routebench.routers.peer.translation import Translation
from routebench.routers.process import end_of_log, why_it_ended, with_cost
from routebench.routers.sandbox import ROUTING_CAPABILITIES, Sandbox

Job = Iterator[None]
_PATIENCE = 30.0
_HUNG = 5.0


def routers_of(plan: Plan, impl: ImplName) -> list[RouterPlan]:
    return [router for router in plan.routers if router.impl == impl]


def check_backend(plan: Plan, product: str) -> None:
    if plan.backend == "sim":
        raise InputError(f"{product} does not run on the {plan.backend} backend; use --backend netns")


class PeerDaemon(ABC):
    dialect: Dialect
    capabilities = ROUTING_CAPABILITIES

    def __init__(self, router: RouterPlan, host: Host, logs: Path) -> None:
        self.router = router
        self.log = logs / f"{router.slug}.log"
        self.installation = self.installed()
        shown = [path for program in self.programs() for path in self.installation.shown(program)]
        self.sandbox = Sandbox(host, router.slug, self.installation.root, shown, self.capabilities)
        self.consoles: dict[str, Console] = {}
        self.released = False
        self.announces = True  # its externals
        self._secrets = self.translate(router).secrets
        self._reader = self.open_log()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}  # those that should be running
        self._log_starts: dict[str, int] = {}  # by process: the size of the log when it was spawned
        self._ending: list[subprocess.Popen[bytes]] = []
        self._jobs: deque[Job] = deque()
        self._loaded = False
        self._failure = ""
        self._epoch: float | None = None
        self._faults: list[tuple[float, str, dict[str, Any]]] = []

    # What each router supplies.

    @staticmethod
    @abstractmethod
    def translate(router: RouterPlan) -> Translation: ...

    @staticmethod
    @abstractmethod
    def installed() -> Installation: ...

    @abstractmethod
    def programs(self) -> Iterable[str]:
        """Those that it will start. Only `router` and `installation` are set yet."""

    @abstractmethod
    def open_log(self) -> LogReader: ...

    @abstractmethod
    def loading(self) -> Job: ...

    @abstractmethod
    def releasing(self) -> Job: ...

    @abstractmethod
    def stopping(self, restart: bool) -> Job: ...

    @abstractmethod
    def changing_cost(self, interface: str) -> Job:
        """`router` already has the new cost."""

    def changing_externals(self) -> Job:
        """Bring a loaded router to what `announces` says."""
        raise RoutebenchError(f"{self.router.impl} cannot withdraw or announce externals")

    @abstractmethod
    def question(self, topic: str) -> tuple[str, str] | None:
        """The process to ask about a topic, and its command."""

    def is_logged_by(self, name: str, line: str) -> bool:
        """False for a line of the shared log that is plainly another process's."""
        return True

    # What their jobs use.

    def spawn(self, name: str, argv: Sequence[str]) -> None:
        self._log_starts[name] = self.log.stat().st_size if self.log.exists() else 0
        self._processes[name] = self.sandbox.spawn(argv, self.log)

    def is_spawned(self, name: str) -> bool:
        return name in self._processes

    def connecting(
        self, name: str, path: Path, dialect: Dialect | None = None
    ) -> Generator[None, None, Console]:
        while not (console := Console.open(path, dialect or self.dialect, self._rejected)):
            yield
        self.consoles[name] = console
        return console

    def answering(self) -> Job:
        while any(console.busy for console in self.consoles.values()):
            yield

    def ending(self, names: Iterable[str], end: Callable[["subprocess.Popen[bytes]"], object]) -> Job:
        leaving = [name for name in names if name in self._processes]
        for name in leaving:
            self._ending.append(self._processes.pop(name))
            end(self._ending[-1])
        while any(process.poll() is None for process in self._ending):
            yield
        self._ending = []
        for name in leaving:
            if name in self.consoles:
                self.consoles.pop(name).close()

    def _rejected(self, what: str) -> None:
        for secret in sorted(self._secrets, key=len, reverse=True):
            what = what.replace(secret, "<redacted>")
        reason = f"it rejected {what}"
        if self._epoch is not None and self._loaded:
            self._faults.append((time.monotonic() - self._epoch, "fault", {"reason": reason}))
        else:
            self._failure = self._failure or reason

    # The `Daemon` interface.

    def _run(self, job: Job | None = None) -> None:
        if job:
            self._jobs.append(job)
        for console in self.consoles.values():
            console.pump()
        while self._jobs and next(self._jobs[0], "done") == "done":
            self._jobs.popleft()

    def _has_failed(self) -> bool:
        return bool(self._failure) or any(process.poll() is not None for process in self._processes.values())

    def load(self) -> None:
        def job() -> Job:
            yield from self.loading()
            if not self.announces:
                yield from self.changing_externals()
            yield from self.answering()
            self._loaded = True

        self._run(job())

    def is_loaded(self) -> bool:
        self._run()
        return self._loaded and not self._jobs and not self._has_failed()

    def release(self, epoch: float) -> None:
        def job() -> Job:
            self.released = True
            yield from self.releasing()

        self._epoch = epoch
        self._run(job())

    def stop(self, restart: bool = False) -> None:
        def job() -> Job:
            yield from self.stopping(restart and self.released)
            self._loaded = self.released = False

        self._run(job())

    def kill(self) -> None:
        self._jobs.clear()
        self._loaded = self.released = False
        self._failure = ""
        for process in self._ending:
            process.kill()
        for console in self.consoles.values():
            console.close()
        self._run(self.ending(list(self._processes), subprocess.Popen.kill))

    def is_alive(self) -> bool:
        self._run()
        return (self._loaded or bool(self._jobs)) and not self._has_failed()

    def is_busy(self) -> bool:
        """Whether commands wait to be sent, which each call of `is_alive` does."""
        return any(console.has_queue for console in self.consoles.values())

    def pids(self) -> list[int]:
        return [each.pid for each in (*self._processes.values(), *self._ending) if each.poll() is None]

    def set_cost(self, interface: str, cost: int) -> None:
        def job() -> Job:
            if self._loaded:
                yield from self.changing_cost(interface)

        self.router = dataclasses.replace(self.router, config=with_cost(self.router.config, interface, cost))
        self._run(job())

    def set_externals(self, announced: bool) -> None:
        def job() -> Job:
            changed, self.announces = announced != self.announces, announced
            if changed and self._loaded:
                yield from self.changing_externals()

        self._run(job())

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        self._run()
        if self._epoch is None:
            return []
        unix_epoch = self._epoch + time.time() - time.monotonic()
        notes = [(moment - unix_epoch, name, fields) for moment, name, fields in self._reader.read()]
        notes, self._faults = notes + self._faults, []
        return notes

    def show(self, topic: str) -> list[dict[str, Any]]:
        """The router's own text, a row a line."""
        question = self.question(topic)
        if question is None:
            raise InputError(f"{self.router.impl} has no topic {topic!r} here; try neighbors or routes")
        console = self.consoles.get(question[0]) if self.is_alive() else None
        reply = console.ask(question[1], _PATIENCE) if console else None
        if reply is None:
            raise RoutebenchError(f"router {self.router.name!r} does not answer; see {self.log}")
        return [{"line": line} for line in reply.text.splitlines() if line.strip()]

    def answers(self) -> bool:
        """A refusal of the question is an answer too."""
        return all(console.ask("show status", _HUNG) for console in self.consoles.values())

    def last_words(self) -> str:
        for name, process in self._processes.items():
            if (status := process.poll()) is not None:
                is_its_own = partial(self.is_logged_by, name)
                return why_it_ended(name, status, self.log, self._log_starts[name], is_its_own)
        return self._failure or end_of_log(self.log)

    def close(self) -> None:
        """After `kill`."""
        for process in self._ending:
            process.wait()
        self.sandbox.close()


class PeerFleet:
    def __init__(self, plan: Plan, folder: Path, impl: ImplName, kind: type[PeerDaemon]) -> None:
        self._kind = kind
        self._logs = folder.absolute() / "logs"
        self._logs.mkdir(mode=0o700, exist_ok=True)
        self._daemons: list[PeerDaemon] = []
        not_honoured: dict[str, str] = {}
        for router in routers_of(plan, impl):
            for each in (router, *_after_cost_events(plan, router)):
                not_honoured = kind.translate(each).not_honoured | not_honoured
        self.versions: dict[str, str] = {}
        self.mechanisms: dict[str, Any] = {"not_honoured": dict(sorted(not_honoured.items()))}
        names = ", ".join(sorted(not_honoured))
        self.warnings = [f"{impl} does not honour {names}; see the manifest"] if names else []

    def daemon(self, router: RouterPlan, host: Host) -> PeerDaemon:
        self._daemons.append(self._kind(router, host, self._logs))
        return self._daemons[-1]

    def close(self) -> None:
        for daemon in self._daemons:
            daemon.kill()
        for daemon in self._daemons:
            daemon.close()


def _after_cost_events(plan: Plan, router: RouterPlan) -> Iterator[RouterPlan]:
    events = [event for event in plan.events if isinstance(event, LinkEvent) and event.cost]
    costs = {(port.name, event.cost) for event in events for port in router.ports if port.link in event.links}
    for interface, cost in sorted(costs):
        if cost:
            yield dataclasses.replace(router, config=with_cost(router.config, interface, cost))
