"""The containers as the lab's process sees them. The manager talks to the engine, so no call here waits for
it once they are up, and the SDK's threads stay out of the process that keeps time."""

import fcntl
import os
import socket
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from routebench.errors import LabError
from routebench.kernel.hosts import NamespaceHost
from routebench.kernel.sys import system
from routebench.kernel.sys.child import start_module
from routebench.kernel.sys.pipe import Pipe
from routebench.model.implementations import BUILTIN
from routebench.model.plan import Plan, RouterPlan
from routerd.linux.sys import libc

_STAND_IN = ("/bin/sh", "-c", 'read -r status; exit "${status:-137}"')


class Report(NamedTuple):
    pids: dict[str, int]  # of each router's container, as the engine sees them
    ids: dict[str, str]
    image: str
    engine: str
    capabilities: list[str]


def shared_folder(folder: Path) -> Path:
    """What the containers see of a run's folder: each daemon calls a socket there."""
    return folder / "logs"


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[int]:
    """A manager inherits a shared lock on this folder."""
    fd = os.open(shared_folder(folder), os.O_RDONLY)
    try:
        fcntl.flock(fd, how)
        yield fd
    finally:
        os.close(fd)


def wait_for_manager(folder: Path) -> None:
    with suppress(FileNotFoundError), _locked(folder, fcntl.LOCK_EX):
        pass


def _open_netns(pid: int, container: str) -> int:
    """If the engine numbers processes otherwise, this one may be the host's, whose network is not ours."""
    with suppress(OSError):
        fd = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)
        if container in Path(f"/proc/{pid}/cgroup").read_text():
            return fd
        os.close(fd)
    raise LabError(
        "a container has ended, or its process cannot be seen from here; "
        "run routebench beside the Docker engine, not in a container of its own"
    )


class ContainerHost:
    isolated = True

    def __init__(self, manager: Pipe, router: str, pid: int, container: str) -> None:
        self._manager = manager
        self._router = router
        self._pid = pid
        self._id = container
        self.netns_fd = _open_netns(pid, container)

    @contextmanager
    def forking_inside(self) -> Iterator[None]:
        """Meanwhile this thread's children are the container's processes, and will end with it."""
        with open("/proc/self/ns/pid", "rb") as ours, open(f"/proc/{self._pid}/ns/pid", "rb") as theirs:
            libc.enter_namespace(theirs.fileno())
            try:
                yield
            finally:
                libc.enter_namespace(ours.fileno())

    def adopt(self, pid: int) -> None:
        """Into its control groups, by which the engine lists and meters a container's processes."""
        for line in Path(f"/proc/{self._pid}/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if self._id in group:
                hierarchy = Path("/sys/fs/cgroup", controllers.removeprefix("name="))
                with suppress(FileNotFoundError, ProcessLookupError):  # not mounted there; already ended
                    (hierarchy / group.lstrip("/") / "cgroup.procs").write_text(str(pid))

    def spawn(
        self, argv: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """Returns a stand-in that ends with the command, and with its status. Killing it kills both."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            try:
                self._manager.send((self._router, argv, log, dict(env or {})))
                self._manager.send_descriptor(theirs.fileno())
            except ConnectionError:
                raise LabError("the process that holds the containers has ended") from None
            return subprocess.Popen(_STAND_IN, stdin=ours.fileno())


class Containers:
    def __init__(self, plan: Plan, folder: Path) -> None:
        shared_folder(folder).mkdir(mode=0o700, exist_ok=True)
        with _locked(folder, fcntl.LOCK_SH) as lock:
            self._manager, self._pipe = start_module(
                "routebench.backends.docker.manager", str(os.getpid()), pass_fds=[lock]
            )
        try:
            self._pipe.send((plan, folder))
            answer = self._pipe.receive()
        except (EOFError, ConnectionError):
            answer = "the process that holds them has ended; see lab.log"
        if not isinstance(answer, Report):
            self.close()
            raise LabError(f"the containers did not start: {answer}")
        self._report = answer
        self.versions = {"docker": answer.engine, "image": answer.image}
        self.mechanisms: dict[str, Any] = {
            "hosts": "a container a router, with no Docker network; stations are bare namespaces",
            "capabilities": answer.capabilities,
        }
        if any(router.impl != BUILTIN for router in plan.routers):
            self.mechanisms["other_routers"] = (
                "this machine's programs, in the container's network, process list and control groups; "
                "their files and capabilities are their sandbox's"
            )

    def router(self, router: RouterPlan) -> ContainerHost:
        name = router.name
        return ContainerHost(self._pipe, name, self._report.pids[name], self._report.ids[name])

    def station(self, router: RouterPlan) -> NamespaceHost:
        return NamespaceHost(system.new_netns(), own_pids=False)

    def close(self) -> None:
        with suppress(OSError):
            self._pipe.send(None)
        self._manager.wait()
        self._pipe.close()
