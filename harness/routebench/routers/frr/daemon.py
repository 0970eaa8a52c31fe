"""One FRR router: zebra, the protocol's daemon, and staticd and bfdd where they are needed.

The configuration, keys included, goes over their vty sockets and never to a file. In later releases
mgmtd takes that of some daemons, and hands it on.
"""

import re
import subprocess
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from routebench.model.plan import RouterPlan
from routebench.routers.base import Host
from routebench.routers.frr.protocols import TOPICS, write_script
from routebench.routers.installation import Installation, release_of
from routebench.routers.peer.console import Dialect, Reply
from routebench.routers.peer.daemon import Job, PeerDaemon
from routebench.routers.peer.messages import LogReader, Rule, mismatch
from routebench.routers.sandbox import ROUTING_CAPABILITIES, SYS_ADMIN

_GRACE_LSA_TIME = 0.1  # it gives no sign that its neighbours have been told
_ZEBRA_FILE = "/etc/frr/zebra-start.conf"  # mgmtd would read a zebra.conf too
_TAG = re.compile(r"\S+ \S+ ([A-Z0-9]+): ")

_ADJACENCY = r"AdjChg: Nbr (?P<neighbor>[\d.]+).* on (?:[\d.]+%)?(?P<interface>\w+)\S* "
_V2_HELLO = r"Packet (?P<neighbor>\S+) \[Hello:RECV\]: {} mismatch on (?P<interface>\w+)\S* "
_V2_PACKET = r"interface (?P<interface>\w+)\S* {}.*ID:? (?P<neighbor>\S+)"
_V2_VALUES = r"\(expected (?P<ours>\d+), but received (?P<theirs>\d+)"
_V3_VALUES = r".*\(my (?P<ours>[\d.]+),? rcvd (?P<theirs>[\d.]+)"
_V3_HELLO = r"I/?F (?P<interface>\w+) {} mismatch from \S+ \((?P<neighbor>[\d.]+)\)"
_RULES: list[Rule] = [
    ("neighbor_up", re.compile(_ADJACENCY + r"\S+ -> Full"), {}),
    ("neighbor_down", re.compile(_ADJACENCY + r"Full -> \S+ \((?P<reason>[^)]+)"), {}),
    mismatch(_V2_HELLO.format("HelloInterval") + _V2_VALUES, "hello"),
    mismatch(_V2_HELLO.format("RouterDeadInterval") + _V2_VALUES, "dead"),
    mismatch(_V3_HELLO.format("HelloInterval") + _V3_VALUES, "hello"),
    mismatch(_V3_HELLO.format("DeadInterval") + _V3_VALUES, "dead"),
    mismatch(_V3_HELLO.format("E-bit"), "area_type"),
    mismatch(
        r"Neighbor (?P<neighbor>\S+) MTU (?P<theirs>\d+) is larger than "
        r"\[(?P<interface>\w+).* MTU (?P<ours>\d+)",
        "mtu",
    ),
    mismatch(r"I/F (?P<interface>\w+) MTU mismatch" + _V3_VALUES, "mtu"),
    mismatch(r"interface (?P<interface>\w+)\S* ospf_read invalid Area ID (?P<theirs>\S+)", "area"),
    mismatch(
        r"I/F (?P<interface>\w+) .*Router-ID: (?P<neighbor>[\d.]+)\) Area-ID mismatch" + _V3_VALUES, "area"
    ),
    mismatch(_V2_PACKET.format(r"(?:\S+ no key|ospf_check_md5 checksum|MD5 auth failed)"), "key"),
    mismatch(_V2_PACKET.format("Simple auth failed"), "key"),
    mismatch(
        _V2_PACKET.format(r"auth-type mismatch, local (?P<ours>\w+), rcvd (?P<theirs>\w+)"), "authentication"
    ),
]


def behind_mgmtd(installation: Installation) -> frozenset[str]:
    """The daemons that take their configuration from mgmtd alone."""
    release = release_of(installation.version("zebra"))
    if release < (9,):
        return frozenset()
    return frozenset(["staticd"] if release < (10,) else ["staticd", "ripd", "ripngd"])


def _first_reply(data: bytearray) -> Reply | None:
    """Its text, three zero bytes and a status."""
    end = data.find(b"\0\0\0")
    if end < 0 or len(data) < end + 4:
        return None
    return Reply(end + 4, data[end + 3] == 0, data[:end].decode(errors="replace"))


# It drops the commands behind the one that it works on, and holds its own lock while it briefs a new daemon.
MGMTD_DIALECT = Dialect(b"\0", _first_reply, pipelines=False, not_now="locked by another session")


def _unix_time(line: str) -> float | None:
    try:
        return datetime.strptime(line[:26], "%Y/%m/%d %H:%M:%S.%f").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None


def read_log(path: Path) -> LogReader:
    return LogReader(path, _RULES, _unix_time)


class FrrDaemon(PeerDaemon):
    dialect = Dialect(b"\0", _first_reply)
    capabilities = ROUTING_CAPABILITIES | {SYS_ADMIN}  # without which its daemons refuse to start
    translate = staticmethod(write_script)

    def __init__(self, router: RouterPlan, host: Host, logs: Path) -> None:
        super().__init__(router, host, logs)
        self._script = write_script(router)
        self._run_folder = self.sandbox.path("/run/frr")
        self._behind_mgmtd = behind_mgmtd(self.installation)
        self.sandbox.write(_ZEBRA_FILE, "".join(f"{line}\n" for line in self._script.zebra_file))

    @staticmethod
    def installed() -> Installation:
        return Installation.chosen("frr", "frr")

    def programs(self) -> list[str]:
        return [*write_script(self.router).setup, *(["mgmtd"] if behind_mgmtd(self.installation) else [])]

    def is_logged_by(self, name: str, line: str) -> bool:
        tag = _TAG.match(line)
        return not tag or name.upper() in (tag[1], f"{tag[1]}D")

    def _configure(self, daemon: str, lines: list[str], at_once: bool = True) -> None:
        """`at_once` commits many changes together. mgmtd always does, since each commit takes it long."""
        handed_on = daemon in self._behind_mgmtd
        if at_once or handed_on:
            lines = ["XFRR_start_configuration", *lines, "XFRR_end_configuration"]
        opening = "configure terminal file-lock" if handed_on else "configure terminal"
        self.consoles["mgmtd" if handed_on else daemon].send([opening, *lines, "end"])

    def open_log(self) -> LogReader:
        return read_log(self.log)

    def _start(self, name: str) -> None:
        (self._run_folder / f"{name}.vty").unlink(missing_ok=True)
        options = ["--user", "root", "--group", "root", "--vty_port", "0", "--limit-fds", "1024"]
        options += [
            "--log",
            "stdout",
            "--log-level",
            "informational" if name.startswith("ospf") else "warnings",
        ]
        if name == "zebra":
            options += ["--config_file", _ZEBRA_FILE, "--v6-rr-semantics"]
        elif name != "mgmtd" and name not in self._behind_mgmtd:
            options += ["--config_file", "/dev/null"]
        self.spawn(name, [self.installation.program(name), *options])

    def _starting(self, names: list[str]) -> Job:
        for name in names:
            self._start(name)
        for name in names:
            dialect = MGMTD_DIALECT if name == "mgmtd" else self.dialect
            console = yield from self.connecting(name, self._run_folder / f"{name}.vty", dialect)
            console.send(["enable", "configure terminal", "log timestamp precision 6", "end"])
        yield from self.answering()

    def loading(self) -> Job:
        self._script = write_script(self.router)
        if not self.is_spawned("zebra"):  # it stays through a graceful restart
            saved = self.sandbox.path("/var/lib/frr").glob("ospf*.json")
            for state in (*self._run_folder.glob("*-gr.json"), *saved):
                state.unlink()
            if self._behind_mgmtd:  # first, or zebra logs each interface that it cannot tell it of
                for name in ("zebra", "mgmtd", *self._behind_mgmtd):  # it complains of each that is missing
                    self.sandbox.write(f"/etc/frr/{name}.conf", "")
                yield from self._starting(["mgmtd"])
            yield from self._starting(["zebra"])
        names = [name for name in self._script.setup if not self.is_spawned(name)]
        yield from self._starting(names)
        yield from self._meeting_zebra()
        yield from self._meeting_mgmtd()
        for name in names:
            self._configure(name, self._script.setup[name])

    def _meeting_mgmtd(self) -> Job:
        while clients := self._behind_mgmtd.intersection(self._script.setup):
            exchange = self.consoles["mgmtd"].query("show mgmt backend-adapter all")
            yield from self.answering()
            if exchange.reply and clients <= set(exchange.reply.text.split()):
                return
            yield

    def _meeting_zebra(self) -> Job:
        clients = {name.removesuffix("d") for name in self._script.setup} - {"zebra"}
        while True:
            exchange = self.consoles["zebra"].query("show zebra client summary")
            yield from self.answering()
            if exchange.reply and clients <= set(exchange.reply.text.split()):
                return
            yield

    def releasing(self) -> Job:
        self._configure(self._script.daemon, self._script.release, at_once=False)
        yield from ()

    def stopping(self, restart: bool) -> Job:
        script = self._script
        graceful = restart and script.prepare_restart
        if graceful:
            self.consoles[script.daemon].send([graceful])
            yield from self.answering()
            told = time.monotonic() + _GRACE_LSA_TIME
            while time.monotonic() < told:
                yield
        yield from self.ending([script.daemon], subprocess.Popen.terminate)
        if not graceful:
            yield from self.ending([*script.setup, "mgmtd"], subprocess.Popen.terminate)

    def changing_cost(self, interface: str) -> Job:
        # For this interface alone, since the time that it takes is part of the measured convergence.
        config = self.router.config
        alone = tuple(each for each in config.interfaces if each.name == interface)
        script = write_script(replace(self.router, config=replace(config, interfaces=alone, externals=())))
        if self.released or script.daemon != "eigrpd":  # whose costs are part of its release
            self._configure(script.daemon, script.cost.get(interface, []), at_once=False)
        if not self.released:
            self._script = write_script(self.router)
        yield from ()

    def changing_externals(self) -> Job:
        for daemon, lines in self._script.externals(self.announces).items():
            self._configure(daemon, lines)
        yield from ()

    def question(self, topic: str) -> tuple[str, str] | None:
        daemon = self._script.daemon
        if topic == "bfd" and "bfdd" in self._script.setup:
            return "bfdd", "show bfd peers"
        return (daemon, f"show {TOPICS[daemon][topic]}") if topic in TOPICS[daemon] else None
