"""The one way in which an outside daemon is started: in a file system of its router's own.

That file system is in memory and has no name, so it goes with the lab. Of this machine it shows only the
installed software, read-only. There are no homes, no working folder and none of the host's sockets, and
/etc, /run, /var and /tmp start empty. So no line of a configuration can read or write a user's file.

It confines what a daemon is told to do. It is no defence against a hostile program that keeps SYS_ADMIN.
"""

import os
import signal
import socket
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Protocol, runtime_checkable

from routebench.errors import LabError
from routebench.routers.base import Host
from routebench.routers.process import clock_environment
from routerd.linux.sys import libc

NET_BIND_SERVICE, NET_ADMIN, NET_RAW, SYS_ADMIN = 10, 12, 13, 21  # capabilities(7)
ROUTING_CAPABILITIES = frozenset({NET_BIND_SERVICE, NET_ADMIN, NET_RAW})
SEARCH_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

_SOFTWARE = ("usr", "bin", "sbin", "lib", "lib32", "lib64", "nix/store")
_SYSTEM_TABLES = ("etc/ld.so.cache", "etc/alternatives", "etc/protocols", "etc/services", "etc/iproute2")
_DEVICES = ("/dev/null", "/dev/zero", "/dev/random", "/dev/urandom")
_FOLDERS = (
    *("proc", "tmp", "dev/shm", "var/tmp"),
    *(f"{parent}/{name}" for parent in ("etc", "run", "var/lib", "var/log") for name in ("frr", "bird")),
)
_LINKS = {
    "var/run": "../run",
    "dev/fd": "/proc/self/fd",
    "dev/stdout": "/proc/self/fd/1",
    "dev/stderr": "/proc/self/fd/2",
}
_FILES = {
    "etc/passwd": "root:x:0:0:root:/:/bin/false\n",
    "etc/group": "root:x:0:\nfrrvty:x:0:root\n",  # FRR wants its user in that group
    "etc/hosts": "127.0.0.1 localhost\n::1 localhost\n",
    "etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
}
_STAGE = Path("/tmp")  # any folder would do: it is covered only in the new mount namespace
_ROOM = b"size=256m,mode=755"
_MS_NOSUID, _MS_NODEV, _MS_NOEXEC, _MS_BIND, _MS_REC, _MS_PRIVATE = 2, 4, 8, 0x1000, 0x4000, 0x40000
_LONGEST_HOSTNAME = 64


@runtime_checkable
class Container(Protocol):
    """A host that has processes of its own, which a daemon joins."""

    def forking_inside(self) -> AbstractContextManager[None]: ...

    def adopt(self, pid: int) -> None: ...


def _bind(source_fd: int, target: Path) -> None:
    source = Path(f"/proc/thread-self/fd/{source_fd}")
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        target.mkdir(exist_ok=True)
    elif not target.exists():
        target.touch()
    libc.mount(bytes(source), str(target), None, _MS_BIND | _MS_REC)
    libc.make_read_only(str(target))


def _mount_proc(target: Path) -> None:
    """Read-only, but for the router's own network settings."""
    libc.mount(b"proc", str(target), b"proc", _MS_NOSUID | _MS_NODEV | _MS_NOEXEC)
    libc.mount(bytes(target / "sys/net"), str(target / "sys/net"), None, _MS_BIND)
    libc.make_read_only(str(target), recursive=False)


def _build(root: Path, shown: Iterable[Path], with_proc: bool) -> tuple[int, int]:
    """Descriptors of a new mount namespace and of its root. The calling thread is left inside it."""
    libc.unshare(libc.CLONE_NEWNS)
    libc.mount(None, "/", None, _MS_REC | _MS_PRIVATE)
    links, sources = dict(_LINKS), {}
    for name in (*_SOFTWARE, *_SYSTEM_TABLES):
        if name in _SOFTWARE and (root / name).is_symlink():
            links[name] = os.readlink(root / name)
        elif (root / name).exists():
            sources[name] = root / name
    sources |= {str(path).lstrip("/"): path for path in (*map(Path, _DEVICES), *shown)}
    opened: dict[str, int] = {}
    try:
        for name, path in sources.items():  # before the stage covers any of them
            opened[name] = os.open(path, os.O_PATH)
        libc.mount(b"tmpfs", str(_STAGE), b"tmpfs", _MS_NOSUID | _MS_NODEV, _ROOM)
        for name in _FOLDERS:
            (_STAGE / name).mkdir(parents=True)
        for name, text in _FILES.items():
            (_STAGE / name).write_text(text)
        for name, fd in opened.items():
            _bind(fd, _STAGE / name)
        for name, target in links.items():
            (_STAGE / name).symlink_to(target)
    finally:
        for fd in opened.values():
            os.close(fd)
    if with_proc:  # a user namespace may mount one only while it still sees the old one
        _mount_proc(_STAGE / "proc")
    namespace = os.open("/proc/thread-self/ns/mnt", os.O_RDONLY)
    libc.change_root(str(_STAGE))
    return namespace, os.open("/", os.O_PATH)


class Sandbox:
    """Shared by one router's processes, and kept through their restarts.

    `root` is the system whose software it shows, and `shown` are further paths of this machine, which appear
    read-only under their own names.
    """

    def __init__(
        self,
        host: Host,
        hostname: str,
        root: Path = Path("/"),
        shown: Iterable[Path] = (),
        capabilities: frozenset[int] = ROUTING_CAPABILITIES,
    ) -> None:
        # Each process that is spawned later gets these, and nothing else of the lab's.
        self.environment = {"PATH": SEARCH_PATH, "TZ": "UTC"}
        self.descriptors: list[int] = []
        self._host = host
        self._container = host if isinstance(host, Container) else None
        self._hostname = hostname.encode()[:_LONGEST_HOSTNAME].decode(errors="ignore")
        self._capabilities = capabilities
        try:
            with ThreadPoolExecutor(1) as thread:  # far cheaper than a fork
                self._namespace, self._root = thread.submit(_build, root, shown, not self._container).result()
        except OSError as error:
            raise LabError(f"the private file system of {hostname} cannot be made: {error}") from None

    def path(self, inside: str) -> Path:
        """How this process reaches a file or a socket of the sandbox."""
        return Path(f"/proc/self/fd/{self._root}", inside.lstrip("/"))

    def write(self, inside: str, content: str | bytes) -> None:
        path = self.path(inside)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # a link there would be followed from our root
        with path.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def _enter(self, held: bool) -> None:
        """In the child, between fork and exec."""
        libc.enter_network_namespace(self._host.netns_fd)
        libc.enter_namespace(self._namespace)
        if not os.path.exists("/proc/self"):  # a container's, which only one of its processes can mount
            _mount_proc(Path("/proc"))
        libc.unshare(libc.CLONE_NEWUTS)
        socket.sethostname(self._hostname)
        libc.limit_capabilities(self._capabilities)
        libc.die_with_parent()
        if held:
            first = 3
            for fd in [*sorted(self.descriptors), os.sysconf("SC_OPEN_MAX")]:
                os.closerange(first, fd)  # among them the pipe on which Popen waits for the exec
                first = fd + 1
            os.kill(os.getpid(), signal.SIGSTOP)

    def spawn(
        self, argv: Sequence[str], log: Path, env: Mapping[str, str] | None = None, held: bool = False
    ) -> "subprocess.Popen[bytes]":
        """`argv` names paths as the sandbox has them. `log`, a path of this machine, gets its output.

        A `held` process stops just before its program starts, until SIGCONT. Each leads a process group.
        """
        inside = self._container.forking_inside() if self._container else nullcontext()
        with log.open("ab") as output, inside:
            try:
                process = subprocess.Popen(
                    argv,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=self.environment | clock_environment() | dict(env or {}),
                    pass_fds=self.descriptors,
                    process_group=0,
                    preexec_fn=partial(self._enter, held),
                )
            except (OSError, subprocess.SubprocessError) as error:
                raise LabError(f"{argv[0]} cannot be started: {error}") from None
        if self._container:
            self._container.adopt(process.pid)
        return process

    def close(self) -> None:
        for fd in (self._namespace, self._root):
            with suppress(OSError):
                os.close(fd)
        self._namespace = self._root = -1
