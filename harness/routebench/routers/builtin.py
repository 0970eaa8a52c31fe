"""routerd as a lab's router: forked from one loaded process, or started afresh in a container.

Its configuration, keys included, goes over its socket and never to a file.
"""

import os
import platform
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import routerd
from routebench import __version__
from routebench.errors import InputError, PrerequisiteError, RoutebenchError
from routebench.model.plan import Plan, RouterPlan
from routebench.routers.base import Host
from routebench.routers.process import ProcessHandle, children_of, end_of_log, with_cost
from routerd import sections
from routerd.configfile import as_written
from routerd.core.settings import merge
from routerd.linux.sys.lines import Lines, Message, listen, peer_of
from routerd.linux.sys.netlink import ROUTE_METRIC, ROUTE_PROTOCOL

_PATIENCE = 30.0
_LOG_PATIENCE = 2.0


def _riding(router: RouterPlan) -> str:
    return str(sections.read_settings(router.config, "dopt").riding)


def _why_dopt_cannot_ride(plan: Plan) -> str | None:
    if plan.protocol != "dopt" or all(_riding(router) == "never" for router in plan.routers):
        return None
    from routerd.linux.sys.ebpf.programs import why_unavailable

    return why_unavailable()


def require(plan: Plan) -> None:
    """routerd comes with the harness, and honours every setting. Only dopt needs more of the machine."""
    reason = _why_dopt_cannot_ride(plan)
    loaded = any(not flow.probe for flow in plan.flows)
    if reason and (loaded or any(_riding(router) == "always" for router in plan.routers)):
        raise PrerequisiteError(f"dopt's header cannot ride on the traffic: {reason}, or use --backend sim")


def open_fleet(plan: Plan, folder: Path) -> "BuiltinFleet":
    return BuiltinFleet(plan, folder)


def _engines(plan: Plan) -> list[str]:
    configs = [router.config for router in plan.routers if router.impl == "builtin"]
    bfd = any(sections.is_switched_on(each, "bfd", port) for each in configs for port in each.interfaces)
    protocol = configs[0].protocol  # beside routers with their own files, the plan's reads `own`
    return [protocol, "bfd"] if bfd else [protocol]


class _ForkServer:
    def __init__(self, plan: Plan, log: Path) -> None:
        self._requests, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        # Without `site` it loads nothing but routerd. In a session of its own, Ctrl-C is ours to handle.
        command = [sys.executable, "-S", "-P", "-m", "routerd.linux.forkserver", *_engines(plan)]
        environment = os.environ | {"PYTHONPATH": str(Path(routerd.__file__).parents[1])}
        with theirs, log.open("ab") as output:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,
            )

    def fork(self, namespace: int, log: Path) -> socket.socket:
        """The new daemon's socket. If the server has died, it is at its end."""
        ours, theirs = socket.socketpair()
        with theirs, log.open("ab") as output:
            try:
                socket.send_fds(self._requests, [b"f"], [namespace, output.fileno(), theirs.fileno()])
            except ConnectionError:
                output.write(b"the process that forks the routers has died\n")
        return ours

    def close(self) -> None:
        self._requests.close()
        self._process.kill()
        self._process.wait()


class BuiltinFleet:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan = plan
        self.logs = folder.absolute() / "logs"
        self.logs.mkdir(mode=0o700, exist_ok=True)
        self.server_log = self.logs / "routerd.log"
        self.versions = {"routerd": __version__}
        self.mechanisms: dict[str, Any] = {"route_protocol": ROUTE_PROTOCOL, "route_metric": ROUTE_METRIC}
        self._server: _ForkServer | None = None
        self._daemons: list[BuiltinDaemon] = []
        self._no_riding = _why_dopt_cannot_ride(plan)
        self.warnings = [f"dopt sends only packets of its own: {self._no_riding}"] if self._no_riding else []

    def _settle_riding(self, router: RouterPlan) -> RouterPlan:
        """Decided here, so that no daemon can differ from the manifest in silence."""
        reason = self._no_riding or ("riding is never" if _riding(router) == "never" else None)
        self.mechanisms["dopt_datapath"] = f"own packets alone: {reason}" if reason else "tc eBPF"
        settings = merge(router.config.settings, {"dopt": {"riding": "never" if reason else "always"}})
        return replace(router, config=replace(router.config, settings=settings))

    def daemon(self, router: RouterPlan, host: Host) -> "BuiltinDaemon":
        if self.plan.protocol == "dopt":
            router = self._settle_riding(router)
        if host.isolated:
            self.mechanisms["start"] = "one process a container, held until release"
        else:
            self.mechanisms["start"] = "forked from one loaded process, held until release"
            self.versions["routerd python"] = platform.python_version()
        self._daemons.append(BuiltinDaemon(self, router, host))
        return self._daemons[-1]

    def fork(self, namespace: int, log: Path) -> socket.socket:
        self._server = self._server or _ForkServer(self.plan, self.server_log)
        return self._server.fork(namespace, log)

    def close(self) -> None:
        for daemon in self._daemons:
            daemon.kill()
        if self._server:
            self._server.close()
        for daemon in self._daemons:
            daemon.close()
        for log in [self.server_log, *(daemon.log for daemon in self._daemons)]:
            if log.exists() and not log.stat().st_size:
                log.unlink()


class BuiltinDaemon:
    def __init__(self, fleet: BuiltinFleet, router: RouterPlan, host: Host) -> None:
        self._fleet = fleet
        self._router = router
        self._host = host
        self._config = router.config
        self._announces = True
        self.log = fleet.logs / f"{router.slug}.log"
        self._socket_path = fleet.logs / f"{router.slug}.sock"
        self._lives = 0
        self._saved: dict[str, Any] | None = None
        self._notes: list[tuple[float, str, dict[str, Any]]] = []
        self._answers: list[Message] = []
        self._load_wanted = False
        self._loaded = False
        self._farewell_due = False  # told to stop, it has yet to say that it has
        self._epoch = time.monotonic()
        self._orders: list[Message] = []  # given before it had loaded
        self._lines: Lines | None = None
        self._process: ProcessHandle | None = None
        self._children: list[int] = []  # BFD's sender, which ends with the daemon
        self._listener: socket.socket | None = None  # until a container's daemon has called
        self._launcher: subprocess.Popen[bytes] | None = None

    def load(self) -> None:
        self._load_wanted = True
        self._advance()

    def _advance(self) -> None:
        """Take in what the daemon has said, and start the next one once the last has let go of its ports."""
        if self._listener:
            self._accept(self._listener)
        if self._lines:
            self._lines.flush()
            self._hear(self._lines.receive())
            if self._lines.ended and self._farewell_due:
                self._died_stopping()
        if self._load_wanted and not self._is_running():
            self._start()

    def _died_stopping(self) -> None:
        """It has ended as it was told to, but perhaps with its routes in place and no goodbye."""
        self._farewell_due = False
        now = (time.monotonic() - self._epoch) * self._fleet.plan.speedup
        self._notes.append((now, "fault", {"reason": "its daemon died while stopping"}))

    def _is_running(self) -> bool:
        if self._process and self._process.is_alive():
            return True
        if self._listener and self._launcher:
            return self._launcher.poll() is None
        return self._lines is not None and not self._lines.ended  # its last words may wait there

    def _start(self) -> None:
        self.close()
        self._load_wanted = False
        self._lives += 1
        if self._host.isolated:
            self._listener = listen(str(self._socket_path))
            self._launcher = self._host.spawn(["routerd", "--supervisor", str(self._socket_path)], self.log)
        else:
            self._configure(self._fleet.fork(self._host.netns_fd, self.log))

    def _accept(self, listener: socket.socket) -> None:
        try:
            sock, _ = listener.accept()
        except BlockingIOError:
            return
        self._stop_listening()
        if pid := peer_of(sock).pid:  # 0 where we cannot see the container's processes
            self._process = ProcessHandle(pid)
        self._configure(sock)

    def _stop_listening(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None
            self._socket_path.unlink(missing_ok=True)

    def _configure(self, sock: socket.socket) -> None:
        plan = self._fleet.plan
        seed = f"{plan.seed}/{self._router.number}/{self._lives}"
        self._lines = Lines(sock)
        self._lines.send({"config": as_written(self._config), "seed": seed, "speedup": plan.speedup})

    def _hear(self, messages: list[Message]) -> None:
        for message in messages:
            if "notes" in message:
                self._notes += map(tuple, message["notes"])
            elif "saved" in message:
                self._saved, self._farewell_due = message["saved"], False
            elif "loaded" in message:
                if not self._host.isolated:
                    self._process = ProcessHandle(message["loaded"])
                self._children = children_of(self._process.pid) if self._process and message["forked"] else []
                self._loaded = True
                orders, self._orders = self._orders, []
                for order in orders:
                    self._order(order)
            else:
                self._answers.append(message)

    def _order(self, order: Message) -> None:
        if not self._lines or not self._loaded or self._load_wanted:
            self._orders.append(order)
        elif "release" in order:
            self._lines.send(order | {"saved": self._saved})
            self._saved = None
        else:
            self._farewell_due |= "stop" in order
            self._lines.send(order)

    def is_loaded(self) -> bool:
        self._advance()
        return self._loaded and not self._load_wanted and self._is_running()

    def release(self, epoch: float) -> None:
        self._epoch = epoch
        if not self._announces:
            self._order({"externals": False})
        self._order({"release": epoch})

    def stop(self, restart: bool = False) -> None:
        if self._load_wanted or self._is_running():
            self._order({"stop": "restart" if restart else "stop"})

    def kill(self) -> None:
        self._load_wanted = self._farewell_due = False
        self._orders = []
        if self._lines:
            if self._process:
                self._process.send_signal(signal.SIGKILL)
            self._hear(self._lines.receive())
            self._lines.socket.close()  # which ends one whose process we do not know yet
            self._lines = None
        self._stop_listening()
        self._loaded = False
        self._saved = None

    def is_alive(self) -> bool:
        self._advance()
        return self._is_running()

    def pids(self) -> list[int]:
        return [self._process.pid, *self._children] if self._process and self._process.is_alive() else []

    def set_cost(self, interface: str, cost: int) -> None:
        self._config = with_cost(self._config, interface, cost)
        self._order({"interface": interface, "cost": cost})

    def set_externals(self, announced: bool) -> None:
        self._announces = announced
        self._order({"externals": announced})

    def restart_periods(self) -> None:
        self._order({"restart_periods": True})

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        self._advance()
        notes, self._notes = self._notes, []
        return notes

    def show(self, topic: str) -> list[dict[str, Any]]:
        if not self.is_loaded() or not self._lines:
            raise RoutebenchError(f"router {self._router.name!r} is not running; start it first")
        self._answers = []
        self._lines.send({"show": topic})
        while not self._answers:
            messages = self._lines.wait(_PATIENCE)
            if not messages:
                raise RoutebenchError(f"router {self._router.name!r} does not answer; see {self.log}")
            self._hear(messages)
        if "error" in self._answers[0]:
            raise InputError(self._answers[0]["error"])
        rows: list[dict[str, Any]] = self._answers[0]["rows"]
        return rows

    def answers(self) -> bool:
        try:
            for _ in range(2):  # it may give the first answer before it looks at its timers, and so is late
                self.show("counters")
        except RoutebenchError:
            return False
        return True

    def last_words(self) -> str:
        if self._launcher:  # a container's output is whole once this has ended
            with suppress(subprocess.TimeoutExpired):
                self._launcher.wait(_LOG_PATIENCE)
        return end_of_log(self.log) or end_of_log(self._fleet.server_log)

    def close(self) -> None:
        """Let go of a process that has ended or been killed."""
        self._stop_listening()
        if self._lines:
            self._lines.socket.close()
        if self._process:
            self._process.wait(_PATIENCE)
            self._process.close()
        if self._launcher:
            self._launcher.kill()
            self._launcher.wait()
        self._lines = self._process = self._launcher = None
        self._children = []
        self._loaded = False
