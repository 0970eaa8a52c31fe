"""The daemon's end of the control socket. A client asks one question, and only the daemon's own user may."""

import errno
import os
import select
import socket
import stat

from routerd.core.errors import StartError
from routerd.linux.daemon import Daemon
from routerd.linux.sys.control_client import is_trusted
from routerd.linux.sys.lines import Lines, Message, connect, listen

READ_AND_WRITE = select.EPOLLIN | select.EPOLLOUT | select.EPOLLET
_CLIENT_LIMIT = 16
_REQUEST_LIMIT = 4096


def answer(daemon: Daemon, topic: str) -> Message:
    rows = daemon.show(topic)
    if rows is None:
        protocol = daemon.router.config.protocol
        return {"error": f"{protocol} has no topic {topic!r}; try neighbors, routes, database or counters"}
    return {"rows": rows}


def _remove_if_abandoned(path: str) -> None:
    if not path.startswith("@") and os.path.exists(path) and stat.S_ISSOCK(os.lstat(path).st_mode):
        try:
            connect(path).close()
        except ConnectionRefusedError:
            os.unlink(path)


def open_control_socket(path: str) -> socket.socket:
    try:
        _remove_if_abandoned(path)
        return listen(path)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(f"{path} is taken; stop the other routerd, or give another --socket") from None
        raise StartError(f"cannot open {path}: {error.strerror or error}; give another --socket") from None


class ControlServer:
    def __init__(self, daemon: Daemon, listener: socket.socket) -> None:
        self._daemon = daemon
        self._listener = listener
        self._clients: dict[Lines, bool] = {}  # whether each has had its answer
        daemon.poller.watch(listener.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        client = Lines(sock)
        if not is_trusted(sock):
            client.send({"error": "the daemon belongs to another user; ask as that user"})
            sock.close()
            return
        if len(self._clients) >= _CLIENT_LIMIT:
            self._dismiss(next(iter(self._clients)))
        self._clients[client] = False
        self._daemon.poller.watch(sock.fileno(), lambda: self._serve(client), READ_AND_WRITE)

    def _serve(self, client: Lines) -> None:
        if not self._clients[client] and (reply := self._reply(client)):
            self._clients[client] = True
            client.send(reply)
        client.flush()
        if not client.unsent and (self._clients[client] or client.ended):
            self._dismiss(client)

    def _reply(self, client: Lines) -> Message | None:
        """None while the question is incomplete."""
        try:
            requests = client.receive(_REQUEST_LIMIT)
        except (ValueError, RecursionError):
            requests = [{}]
        if not requests and len(client.partial) < _REQUEST_LIMIT:
            return None
        topic = requests[0].get("show") if requests and isinstance(requests[0], dict) else None
        if not isinstance(topic, str):
            return {"error": 'cannot read the request; send one line like {"show": "routes"}'}
        return answer(self._daemon, topic)

    def _dismiss(self, client: Lines) -> None:
        del self._clients[client]
        self._daemon.poller.unwatch(client.socket.fileno())
        client.socket.close()
