"""The control socket of `routebench lab`: one request and one answer a connection, each a line of JSON.

Names in the abstract namespace are open to all, so each end checks that the other is its own user. A random
ending keeps another user from taking a name first.
"""

import os
import re
import secrets
import select
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from routebench import errors
from routebench.errors import InputError, RoutebenchError
from routerd.linux.sys import lines
from routerd.linux.sys.lines import peer_of

INSIDE_VARIABLE = "ROUTEBENCH_LAB"  # set for the commands that run in a lab
NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}"

_MOST_DESCRIPTORS = 5
_CONNECT_WITHIN_S = 5.0
_END_WITHIN_S = 40.0

Message = lines.Message


class Server(NamedTuple):
    name: str
    address: str
    pid: int


def is_own(sock: socket.socket) -> bool:
    return peer_of(sock).uid == os.geteuid()


def _prefix() -> str:
    return f"routebench-lab/{os.geteuid()}/"


def _connect(address: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.settimeout(_CONNECT_WITHIN_S)
        sock.connect(address)
        if not is_own(sock):
            raise ConnectionRefusedError
    except OSError:
        sock.close()
        raise
    sock.settimeout(None)
    return sock


def servers() -> Iterator[Server]:
    """This user's, by name."""
    table = Path("/proc/net/unix").read_text(encoding="utf-8", errors="replace")
    for path, name in sorted(set(re.findall(rf" @({_prefix()}({NAME})/[0-9a-f]+)$", table, re.MULTILINE))):
        with suppress(OSError), _connect(f"\0{path}") as sock:
            yield Server(name, f"\0{path}", peer_of(sock).pid)


def find(name: str) -> Server:
    running = list(servers())
    for server in running:
        if server.name == name:
            return server
    if INSIDE_VARIABLE in os.environ and not running:
        raise InputError("labs cannot be reached from inside one; leave its shell, or use another terminal")
    names = ", ".join(server.name for server in running)
    fix = f"those running are {names}" if running else "start one with: routebench lab up SCENARIO"
    raise InputError(f"you have no lab named {name!r}; {fix}")


def listen(name: str) -> socket.socket:
    if not re.fullmatch(NAME, name):
        raise InputError(f"--name {name!r}: use up to 40 letters, digits, '_', '.' and '-', like lab-1")
    sock = socket.socket(socket.AF_UNIX)
    sock.bind(f"\0{_prefix()}{name}/{secrets.token_hex(8)}")
    sock.listen(socket.SOMAXCONN)
    if any(server.name == name and server.pid != os.getpid() for server in servers()):
        sock.close()
        raise InputError(
            f"a lab named {name} is running; give another --name, or: routebench lab down {name}"
        )
    return sock


def send(sock: socket.socket, message: Message, descriptors: Sequence[int] = ()) -> None:
    socket.send_fds(sock, [b" "], descriptors)
    lines.send_line(sock, message)


def receive(sock: socket.socket) -> tuple[Message, list[int]]:
    """Raises EOFError if the other end has gone."""
    _, descriptors, _, _ = socket.recv_fds(sock, 1, _MOST_DESCRIPTORS)
    return lines.receive_line(sock), descriptors


def refusal(error: RoutebenchError) -> Message:
    return {"error": str(error), "kind": type(error).__name__}


def exchange(sock: socket.socket, request: Message) -> tuple[Message, list[int]]:
    """Raises the server's refusal."""
    try:
        send(sock, request)
        answer, descriptors = receive(sock)
    except (ConnectionError, EOFError):
        raise RoutebenchError("the lab ended before it answered") from None
    if "error" in answer:
        raise getattr(errors, answer["kind"], RoutebenchError)(answer["error"])
    return answer, descriptors


def ask(server: Server, request: Message, timeout: float | None = None) -> tuple[Message, list[int]]:
    try:
        with closing(_connect(server.address)) as sock:
            sock.settimeout(timeout)
            return exchange(sock, request)
    except OSError:
        raise RoutebenchError(
            f"the lab does not answer; end it with: routebench lab down {server.name}"
        ) from None


def end(server: Server) -> None:
    """By signals, so that a server that no longer answers ends too. Its lab cannot outlive it."""
    with suppress(ProcessLookupError, ConnectionError):
        process = os.pidfd_open(server.pid)
        try:
            _connect(server.address).close()  # it still lives, so that pid was its own
            signal.pidfd_send_signal(process, signal.SIGTERM)
            signal.pidfd_send_signal(process, signal.SIGCONT)
            if not select.select([process], [], [], _END_WITHIN_S)[0]:
                signal.pidfd_send_signal(process, signal.SIGKILL)
                select.select([process], [], [])
        finally:
            os.close(process)
