"""Packets a second through two dopt routers, with the header on the data and without it.

    python -m benchmarks.dopt_forwarding        (as root)

Both paths stand side by side and take turns. The sender hands the kernel a batch that is cut into packets
before the first link, and the kernel forwards them on the sender's core, so the time is that of forwarding.
"""

import json
import os
import socket
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from routebench.errors import PrerequisiteError
from routebench.kernel.sys import system
from routerd.linux.sys import libc
from routerd.linux.sys.ebpf.programs import why_unavailable
from tests.daemon.network import wait_for
from tests.dopt.chain import UDP_SEGMENT, build_chain

_BATCH = 40  # far shorter than a time slice, so that on a busy machine most turns still run undisturbed
_HEADERS = 40 + 8


class Rates(NamedTuple):
    """Medians, in packets a second that reached the far station."""

    with_header: float
    without_header: float


class _Path:
    def __init__(self, folder, riding, size):
        folder.mkdir()
        self._chain = build_chain(folder, riding=riding)
        self._chain.source.ip("link set eth1 gso_max_segs 1")
        self._sender, self._receiver = self._chain.sockets()
        self._sender.settimeout(None)
        self._sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size - _HEADERS)
        self._batch = bytes((size - _HEADERS) * _BATCH)
        wait_for(lambda: self.take_turn() and self.delivered() > 2 * _BATCH)

    def delivered(self):
        with self._chain.sink.inside(), open("/proc/thread-self/net/snmp6") as lines:
            return int(dict(map(str.split, lines))["Ip6InDelivers"])

    def take_turn(self):
        """Packets a second. The first batch warms the caches after the other path's turn."""
        self._sender.send(self._batch)
        start = time.perf_counter()
        self._sender.send(self._batch)
        return _BATCH / (time.perf_counter() - start)

    def headers_read(self):
        return sum(row["value"] for row in self._chain.second.show("counters") if row["counter"] == "ridden")


def _measure(size, turns):
    system.mount_own_proc()
    with tempfile.TemporaryDirectory() as folder:
        paths = [_Path(Path(folder, riding), riding, size) for riding in ("always", "never")]
        before = [path.delivered() for path in paths]
        rates = [[path.take_turn() for path in paths] for _ in range(turns)]
        for path, earlier in zip(paths, before, strict=True):
            assert path.delivered() - earlier >= 0.99 * turns * 2 * _BATCH, "packets were lost on the way"
        assert [path.headers_read() > 0 for path in paths] == [True, False]
    return [statistics.median(column) for column in zip(*rates, strict=True)]


def packets_per_second(size=1500, turns=1001):
    """`size` is that of the stations' IP packets. It runs in namespaces of its own, which end with it."""
    if reason := why_unavailable():
        raise PrerequisiteError(reason)
    listen, report = os.pipe()

    def measure():
        os.write(report, json.dumps(_measure(size, turns)).encode())

    def isolate():
        system.become_privileged(libc.CLONE_NEWNET | libc.CLONE_NEWPID)
        os.waitpid(system.fork("benchmark", measure), 0)

    child = system.fork("benchmark", isolate)
    os.close(report)
    with open(listen) as pipe:
        result = pipe.read()
    os.waitpid(child, 0)
    if not result:
        raise RuntimeError("the measurement failed; its error is printed above")
    return Rates(*json.loads(result))


def main():
    try:
        for size in (100, 1500):
            with_header, without = packets_per_second(size)
            print(
                f"{size:4} bytes: {with_header:,.0f} packets/s with the header, {without:,.0f} without: "
                f"{with_header / without:.2f}x"
            )
    except PrerequisiteError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
