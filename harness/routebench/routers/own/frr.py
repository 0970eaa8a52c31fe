"""FRR with a lab's own configuration.

vtysh knows which daemon takes each line, so it loads them, as at FRR's own start. It starts early and waits
at a pipe: its own start-up is then no part of a measurement. The virtual clock cannot see that wait, so
there it starts at the release.
"""

import errno
import fcntl
import os
import re
import subprocess
import termios
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path

from routebench.model.own.frr import quote
from routebench.model.own.node import OwnNode
from routebench.model.plan import RouterPlan
from routebench.routers.base import Host
from routebench.routers.frr.daemon import MGMTD_DIALECT, FrrDaemon, behind_mgmtd, read_log
from routebench.routers.own.daemon import OwnDaemon
from routebench.routers.peer.daemon import Job
from routebench.routers.peer.messages import LogReader
from routebench.routers.process import clock_environment

_PIPE, _ANSWERS = "/run/frr/frr.conf", "/run/frr/vtysh.out"
_PIPE_BYTES = 1 << 20
_UNKNOWN = re.compile(
    r"^(?:\[\d+\|\w+\] )?line (\d+): (?:% )?(Unknown command|Ambiguous|Command incomplete)?", re.MULTILINE
)
_COSTS = {"ospf": "ip ospf cost", "ospf6": "ipv6 ospf6 cost", "isis": "isis metric"}
_NEIGHBORS = {
    "bgp": "bgp summary",
    "ospf": "ip ospf neighbor",
    "ospf6": "ipv6 ospf6 neighbor",
    "isis": "isis neighbor",
    "openfabric": "openfabric neighbor",
    "rip": "ip rip status",
    "ripng": "ipv6 ripng status",
    "eigrp": "ip eigrp neighbors",
    "babel": "babel neighbor",
}
_DATABASES = {
    "bgp": "bgp all",
    "ospf": "ip ospf database",
    "ospf6": "ipv6 ospf6 database",
    "isis": "isis database",
    "openfabric": "openfabric database",
    "rip": "ip rip",
    "ripng": "ipv6 ripng",
    "eigrp": "ip eigrp topology",
    "babel": "babel route",
}


def _daemon_of(protocol: str) -> str:
    return f"{protocol.removeprefix('open')}d"


class OwnFrr(OwnDaemon):
    dialect = FrrDaemon.dialect
    capabilities = FrrDaemon.capabilities
    installed = staticmethod(FrrDaemon.installed)

    def __init__(self, router: RouterPlan, host: Host, logs: Path) -> None:
        super().__init__(router, host, logs)
        self._behind_mgmtd = behind_mgmtd(self.installation)
        self._has_mgmtd = bool(self._behind_mgmtd)
        self._costs: dict[str, int] = {}
        self._vtysh: subprocess.Popen[bytes] | None = None
        self._pipe: int | None = None
        self.sandbox.write("/etc/frr/vtysh.conf", "username root nopassword\n")
        for name in (*self.node.daemons, "mgmtd"):  # each complains if its own is missing
            self.sandbox.write(f"/etc/frr/{name}.conf", "")
        self._held = not clock_environment()
        if self._held:
            os.mkfifo(self.sandbox.path(_PIPE))
        else:
            self.sandbox.write(_PIPE, self.text())

    @staticmethod
    def programs_of(node: OwnNode) -> list[str]:
        return [*node.daemons, "vtysh"]

    def is_busy(self) -> bool:
        return super().is_busy() or (self.released and self._pipe is not None)

    def open_log(self) -> LogReader:
        return read_log(self.private_log)

    def _starting(self, names: list[str]) -> Job:
        sockets = {name: self.sandbox.path(f"/run/frr/{name}.vty") for name in names}
        for name in names:
            sockets[name].unlink(missing_ok=True)
            options = ["--user", "root", "--group", "root", "--vty_port", "0", "--limit-fds", "1024"]
            options += ["--log", "stdout", "--log-level", "informational"]
            self.spawn(name, [self.installation.program(name), *options])
        for name in names:
            console = yield from self.connecting(
                name, sockets[name], MGMTD_DIALECT if name == "mgmtd" else None
            )
            console.send(["enable", "configure terminal", "log timestamp precision 6", "end"])
        yield from self.answering()

    def _asking(self, daemon: str, command: str) -> Generator[None, None, str]:
        exchange = self.consoles[daemon].query(command)
        yield from self.answering()
        return exchange.reply.text if exchange.reply else ""

    def loading(self) -> Job:
        if self._has_mgmtd:
            yield from self._starting(["mgmtd"])
        yield from self._starting(["zebra"])
        others = [name for name in self.node.daemons if name != "zebra"]
        yield from self._starting(others)
        # bgpd turns to zebra only once it has a configuration.
        clients = {name.removesuffix("d").replace("fabric", "openfabric") for name in others} - {"bgp"}
        while not clients <= set((yield from self._asking("zebra", "show zebra client summary")).split()):
            yield
        waiting = self._behind_mgmtd.intersection(others)
        while waiting:
            waiting -= set((yield from self._asking("mgmtd", "show mgmt backend-adapter all")).split())
            yield
        if self._held:
            yield from self._holding_vtysh()

    def _start_vtysh(self) -> "subprocess.Popen[bytes]":
        answers = self.sandbox.path(_ANSWERS)
        answers.unlink(missing_ok=True)
        one_reader = ["--no-fork"] if self._has_mgmtd else []
        self._vtysh = self.sandbox.spawn(
            [self.installation.program("vtysh"), *one_reader, "-f", _PIPE], answers
        )
        return self._vtysh

    def _holding_vtysh(self) -> Job:
        vtysh = self._start_vtysh()
        while self._pipe is None:
            try:
                self._pipe = os.open(self.sandbox.path(_PIPE), os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno != errno.ENXIO:  # no reader yet
                    raise
                if vtysh.poll() is not None:
                    self.give_up(f"vtysh ended early: {' '.join(self._answers().split())}")
                yield
        with suppress(PermissionError):
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def _answers(self) -> str:
        return self.sandbox.path(_ANSWERS).read_text(errors="replace")

    def _feeding_vtysh(self) -> Job:
        assert self._vtysh and self._pipe is not None
        unsent = bytearray(self.text().encode() or b"!\n")
        while self._vtysh.poll() is None and (
            unsent or any(fcntl.ioctl(self._pipe, termios.FIONREAD, bytes(4)))
        ):
            with suppress(BlockingIOError, BrokenPipeError):
                del unsent[: os.write(self._pipe, unsent)]
            yield
        self._close_pipe()

    def releasing(self) -> Job:
        vtysh = self._vtysh if self._held and self._vtysh else self._start_vtysh()
        if self._held:
            yield from self._feeding_vtysh()
        while vtysh.poll() is None:
            yield
        self._report(vtysh.returncode, self._answers())
        for interface in self._costs:
            yield from self.changing_cost(interface)

    def _report(self, status: int, answers: str) -> None:
        """FRR's own words would quote the line whole, with any secret in it."""
        rejections = {int(number): why for number, why in _UNKNOWN.findall(answers)}
        if not rejections and not status:
            return
        version = self.installation.version("zebra")
        for number, why in sorted(rejections.items()):
            line = self.node.configuration[min(number, len(self.node.configuration)) - 1]
            verb = "does not know" if why else "rejects"
            self.warn(f"{line.where}: FRR {version} {verb} {quote(line)}, so the router runs without it")
        if not rejections:
            reason = self.hide_secrets(" ".join(answers.split())[-300:])
            self.give_up(f"FRR {version} did not take the configuration in {self.node.files[-1:]}: {reason}")

    def _close_pipe(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
            self._pipe = None

    def _end_vtysh(self) -> None:
        if self._vtysh:
            self._vtysh.kill()
            self._vtysh.wait()
        self._close_pipe()

    def stopping(self, restart: bool) -> Job:
        """As FRR's own script does: zebra last."""
        self._end_vtysh()
        yield from self.ending(set(self.node.daemons) - {"zebra"}, subprocess.Popen.terminate)
        yield from self.ending(["zebra", "mgmtd"], subprocess.Popen.terminate)

    def kill(self) -> None:
        self._end_vtysh()
        super().kill()

    def set_cost(self, interface: str, cost: int) -> None:
        self._costs[interface] = cost
        super().set_cost(interface, cost)

    def changing_cost(self, interface: str) -> Job:
        for protocol in _COSTS.keys() & self.node.protocols if self.released else ():
            lines = [f"interface {interface}", f"{_COSTS[protocol]} {self._costs[interface]}"]
            for command in ["configure terminal", *lines, "end"]:
                # IS-IS refuses a metric on an interface that is not its own, and then has no use for one.
                self.consoles[_daemon_of(protocol)].query(command)
        yield from ()

    def questions(self, topic: str) -> list[tuple[str, str]]:
        if topic == "routes":
            return [("zebra", "show ip route"), ("zebra", "show ipv6 route")]
        if topic == "bfd":
            return [("bfdd", "show bfd peers")] if "bfdd" in self.node.daemons else []
        commands = {"neighbors": _NEIGHBORS, "database": _DATABASES}.get(topic, {})
        return [(_daemon_of(each), f"show {commands[each]}") for each in self.node.protocols if commands]
