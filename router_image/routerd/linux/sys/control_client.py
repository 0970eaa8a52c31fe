"""Asks a running routerd a question, on its control socket."""

import os
import socket

from routerd.core.engine import Row
from routerd.linux.sys.lines import Lines, Message, connect, peer_of

DEFAULT_SOCKET = "@routerd"  # one to a network namespace, and gone with the process
_ANSWER_TIMEOUT = 30.0


class ControlError(Exception):
    """A question got no answer. The message gives the fix."""


def is_trusted(sock: socket.socket) -> bool:
    return peer_of(sock).uid in (0, os.geteuid())


def ask(path: str, topic: str) -> list[Row]:
    try:
        sock = connect(path)
    except OSError as error:
        raise ControlError(
            f"no routerd answers at {path}: {error.strerror or error}; "
            "ask as its user, in its network namespace, with the --socket that it was given"
        ) from None
    with sock:
        if not is_trusted(sock) and os.geteuid() != 0:
            raise ControlError(f"{path} belongs to another user; ask as that user")
        daemon = Lines(sock)
        daemon.send({"show": topic})
        replies = daemon.wait(_ANSWER_TIMEOUT)
    reply: Message = replies[0] if replies else {"error": f"routerd did not answer at {path}; see its log"}
    if "error" in reply:
        raise ControlError(reply["error"])
    rows: list[Row] = reply["rows"]
    return rows
