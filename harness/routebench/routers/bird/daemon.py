"""One BIRD process. Its configuration, keys included, is a file that exists only in memory."""

import re
import subprocess
from pathlib import Path

from routebench.model.plan import RouterPlan
from routebench.routers.base import Host
from routebench.routers.bird.configuration import PROTOCOL, Configuration
from routebench.routers.installation import Installation
from routebench.routers.peer.console import Dialect, Reply
from routebench.routers.peer.daemon import Job, PeerDaemon
from routebench.routers.peer.messages import LogReader, mismatch

_CONFIGURATION, _CONTROL = "/etc/bird/bird.conf", "/run/bird/bird.ctl"
_LAST_LINE = re.compile(rb"^(\d{4}) .*\n", re.MULTILINE)
_LINE_CODE = re.compile(r"^(\d{4}[- ]| )", re.MULTILINE)
_FIRST_ERROR_CODE = 8000
_FROM = r"(?:from|for) (?:nbr )?(?P<neighbor>\S+) (?:on|via) (?P<interface>\w+) - "
_RULES = [
    mismatch(_FROM + r"hello interval mismatch \((?P<theirs>\d+)", "hello"),
    mismatch(_FROM + r"dead interval mismatch \((?P<theirs>\d+)", "dead"),
    mismatch(_FROM + "area type mismatch", "area_type"),
    mismatch(_FROM + r"area mismatch \((?P<theirs>\d+)", "area"),
    mismatch(_FROM + "authentication method mismatch", "authentication"),
    mismatch(_FROM + "(?:wrong password|wrong authentication|no suitable)", "key"),
    mismatch(
        r"MTU mismatch with nbr (?P<neighbor>\S+) on (?P<interface>\w+) "
        r"\(remote (?P<theirs>\d+), local (?P<ours>\d+)",
        "mtu",
    ),
]


def _first_reply(data: bytearray) -> Reply | None:
    """It ends with the first line whose code is followed by a space."""
    last = _LAST_LINE.search(data)
    if last is None:
        return None
    text = _LINE_CODE.sub("", data[: last.end()].decode(errors="replace"))
    return Reply(last.end(), int(last[1]) < _FIRST_ERROR_CODE, text)


def _unix_time(line: str) -> float | None:
    timestamp = re.match(r"(?:\S+: )?(\d+\.\d+)", line)  # BIRD 3 puts its own name first
    return float(timestamp[1]) if timestamp else None


def read_log(path: Path) -> LogReader:
    return LogReader(path, _RULES, _unix_time)


class BirdDaemon(PeerDaemon):
    dialect = Dialect(b"\n", _first_reply, greets=True, pipelines=False)
    translate = staticmethod(Configuration)

    def __init__(self, router: RouterPlan, host: Host, logs: Path) -> None:
        super().__init__(router, host, logs)
        self._recovering = False

    @staticmethod
    def installed() -> Installation:
        return Installation.chosen("bird", "bird2")

    def programs(self) -> list[str]:
        return ["bird"]

    def open_log(self) -> LogReader:
        return read_log(self.log)

    def _write_configuration(self) -> None:
        text = Configuration(self.router).text(held=not self.released, announces=self.announces)
        self.sandbox.write(_CONFIGURATION, text)

    def _starting(self, *options: str) -> Job:
        self._write_configuration()
        control = self.sandbox.path(_CONTROL)
        control.unlink(missing_ok=True)
        paths = ["-c", _CONFIGURATION, "-s", _CONTROL]
        self.spawn("bird", [self.installation.program("bird"), "-f", *paths, *options])
        yield from self.connecting("bird", control)

    def loading(self) -> Job:
        # With its protocol disabled it would take the recovery for finished, and flush the kernel's routes.
        if not self._recovering:
            yield from self._starting()

    def releasing(self) -> Job:
        if self._recovering:
            self._recovering = False
            yield from self._starting("-R")
        else:
            self.consoles["bird"].send([f"enable {PROTOCOL}"])

    def stopping(self, restart: bool) -> Job:
        self._recovering = restart and Configuration(self.router).graceful
        if self._recovering:
            yield from self.ending(["bird"], lambda _: self.consoles["bird"].send(["graceful restart"]))
        else:
            yield from self.ending(["bird"], subprocess.Popen.terminate)

    def kill(self) -> None:
        self._recovering = False
        super().kill()

    def changing_cost(self, interface: str) -> Job:
        return self._reconfiguring()

    def changing_externals(self) -> Job:
        return self._reconfiguring()

    def _reconfiguring(self) -> Job:
        if self.is_spawned("bird"):
            yield from self.answering()  # it may still be reading the last configuration
            self._write_configuration()
            self.consoles["bird"].send(["configure"])

    def question(self, topic: str) -> tuple[str, str] | None:
        protocol: str = self.router.config.protocol
        commands = {
            "neighbors": "show protocols" if protocol == "bgp" else f"show {protocol} neighbors",
            "routes": "show route",
            "database": "show ospf lsadb" if protocol == "ospf" else "show route all",
            "bfd": "show bfd sessions",
        }
        return ("bird", commands[topic]) if topic in commands else None
