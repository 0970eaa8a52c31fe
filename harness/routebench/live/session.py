"""One live lab: its process, its plan so far, and the rule for when it has converged."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any, Literal, assert_never

from routebench.backends.base import load_hosting
from routebench.errors import (
    InputError,
    InvalidMeasurementError,
    LabError,
    NotConvergedError,
    RoutebenchError,
)
from routebench.kernel.client import LabProcess
from routebench.kernel.supervisor import Phase
from routebench.live.enter import Entrance
from routebench.live.names import names_file
from routebench.live.planning import LivePlanner
from routebench.live.replay import LiveReplay, Reading
from routebench.live.scratch import Scratch
from routebench.model.hold_times import longest_hold_time
from routebench.model.own.lookup import next_hops
from routebench.model.plan import Plan, Port
from routebench.record.layout import TIMELINE_FILE
from routebench.record.timeline import RouterState
from routerd.core.address import format_address
from routerd.core.settings import suggest

_LOOK_EVERY_S = 0.25  # real; a look takes CPU from the routers, and no figure depends on when it is taken
_LOOKS_A_SILENCE = 8
_LEAST_TIMEOUT_S = 60.0
_SILENCES_A_TIMEOUT = 4


@dataclass(frozen=True)
class Measurement:
    """What followed an event, in scenario seconds. These are the columns of events.csv."""

    convergence_s: float
    outage_s: float
    loop_s: float


def _router_state(phase: Phase | Literal["failed"]) -> RouterState:
    match phase:
        case "running" | "failed":
            return phase
        case "absent" | "loading" | "held" | "ending":
            return "stopped"
        case _:
            assert_never(phase)


def _claim(out: Path) -> Path:
    try:
        out.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out} is not empty; name a new folder for the lab's files")
        out.chmod(0o700)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; name a folder that you can write") from None
    return out


class Session:
    """Several threads may use it."""

    def __init__(self, planner: LivePlanner, out: Path | None) -> None:
        self._planner = planner
        self._lock = threading.RLock()
        self._failure: str | None = None
        self._told: set[str] = set()
        self._findings: list[str] = []
        self._closed = False
        # A router may take its hold time to notice an event, while forwarding is correct all along.
        self.silence = longest_hold_time(self.plan) + self.plan.quiet_window
        hosting = load_hosting(self.plan.backend)
        with ExitStack() as cleanup:
            scratch = None
            if out is None:
                scratch = Scratch()
                cleanup.callback(scratch.close)
                out = scratch.path
            self._process = cleanup.enter_context(LabProcess(self.plan, _claim(out), hosting))
            self.folder = self._process.folder
            self.ended = os.pidfd_open(self._process.launcher.pid)
            cleanup.callback(os.close, self.ended)
            if scratch:
                scratch.remove_after(self.ended)
            self._process.up()
            self._replay = LiveReplay(self.folder / TIMELINE_FILE)
            cleanup.callback(self._replay.close)
            if not scratch:
                cleanup.callback(self._end_timeline)
            self._cleanup = cleanup.pop_all()

    @property
    def plan(self) -> Plan:
        return self._planner.plan

    def _end_timeline(self) -> None:
        if not self._failure:  # without an end it reads as failed
            with suppress(RoutebenchError):
                self._process.finish()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._cleanup.close()

    def _call(self, method: str, *arguments: Any) -> Any:
        """The lab reports a daemon's death only once, so remember it: no later measurement is valid."""
        with self._lock:
            if self._closed:
                raise LabError("the lab is closed")
            try:
                return self._process.call(method, *arguments)
            except LabError as error:
                self._failure = self._failure or str(error)
                raise

    def _check_router(self, router: str) -> None:
        if router not in self.plan.router:
            raise InputError(f"the lab has no router {router!r}; {suggest(str(router), self.plan.router)}")

    def tell_warnings(self, warn: Callable[[str], None]) -> None:
        """Those of the plan, of a lab's own configurations and of the measurements, each once."""
        loading = self._call("warnings") if self.plan.is_own else ()
        for warning in (*self.plan.warnings, *loading, *self._findings):
            if warning not in self._told:
                self._told.add(warning)
                warn(warning)

    def apply(self, event: Mapping[str, Any]) -> None:
        with self._lock:
            done = len(self.plan.events)
            self._planner.add(event, self._call("now"))
            try:
                for planned in self.plan.events[done:]:
                    self._call("apply", planned)
            except RoutebenchError as error:
                self._failure = self._failure or f"an event could not be applied: {error}"
                raise

    def loopbacks(self) -> dict[str, str]:
        nodes = (
            each for each in self.plan.router.values() if not each.own or each.own.address(self.plan.family)
        )
        return {node.name: format_address(node.loopback.network) for node in nodes}

    def overview(self) -> dict[str, list[dict[str, Any]]]:
        states, loopbacks = self._call("states"), self.loopbacks()
        routers = [
            {
                "router": router.name,
                "impl": router.own.program if router.own else router.impl,
                "state": _router_state(states["routers"][router.name]),
                "loopback": loopbacks.get(router.name),
            }
            for router in self.plan.routers
        ]
        routers += [
            {"router": host.name, "impl": "host", "state": "running", "loopback": loopbacks.get(host.name)}
            for host in self.plan.hosts
        ]

        def end(port: Port) -> dict[str, Any]:
            return {"router": port.router, "interface": port.name, **states["ports"][port.index]._asdict()}

        links = [
            {"link": link.label, "state": states["links"][link.id]}
            | {"ends": [end(port) for port in link.ports]}
            for link in self.plan.links
        ]
        return {"routers": routers, "links": links}

    def routes(self, router: str) -> dict[str, list[str]]:
        self._check_router(router)
        if self.plan.is_own:
            return next_hops(self.plan, router, self._call("routes")[router])
        names = {str(each.loopback): each.name for each in self.plan.routers}
        return {
            names[prefix]: hops
            for prefix, via in sorted(self._call("routes")[router].items())
            if prefix in names and (hops := sorted({far for _, far in via if far is not None}))
        }

    def show(self, router: str, topic: str) -> list[dict[str, Any]]:
        self._check_router(router)
        with self._lock:
            states = self._call("states")["routers"]
            if router not in states:
                raise InputError(f"{router} is a host; see its routes with `lab exec` and `ip route`")
            if states[router] != "running":
                raise InputError(f"{router} has no running daemon to ask; start or recover it first")
            return list(self._call("show", router, topic))

    def entrance(self, router: str) -> Entrance:
        self._check_router(router)
        with self._lock:
            network = self._call("netns", router, False)
            launcher = Path(f"/proc/{self._process.launcher.pid}/ns")
            user, pids = (os.open(launcher / name, os.O_RDONLY) for name in ("user", "pid_for_children"))
            return Entrance(os.dup(self.ended), user, pids, network, names_file(self.plan))

    def _read(self) -> Reading:
        with self._lock:
            t, distrust = self._call("check")
            if self._failure:
                raise LabError(f"the lab has failed: {self._failure}")
            reading = self._replay.read(self.plan, t, distrust)
        if reading.metrics.status == "failed":
            raise LabError(f"the lab has failed: {reading.metrics.reason}")
        return reading

    def _needed_silence(self, reading: Reading) -> float:
        """Where routes change by chance, a run too stops at the first quiet window."""
        return self.plan.quiet_window if reading.noisy and reading.answered else self.silence

    def _let_time_pass(self, silence: float) -> None:
        """Between calls the virtual clock keeps pace with real time; it skips only while it is waited on."""
        if self.plan.clock == "virtual":
            self._call("wait", self._call("now") + max(silence, self.plan.quiet_window) / _LOOKS_A_SILENCE)
        else:
            time.sleep(_LOOK_EVERY_S)

    def settle(self, timeout: float | None = None, quiet: float | None = None) -> Reading:
        """Wait until the protocol has finished, and nothing has changed for `quiet`, on top of `timeout`."""
        for name, value in (("timeout", timeout), ("quiet", quiet)):
            if value is not None and not (isinstance(value, int | float) and 0 <= value < inf):
                raise InputError(f"{name}={value!r}: give a number of seconds, 0 or more")
        if timeout is None:
            timeout = max(_LEAST_TIMEOUT_S, _SILENCES_A_TIMEOUT * self.silence)
        last_start = max(router.start for router in self.plan.routers)
        deadline = max(self._call("now"), last_start) + timeout
        needed = 0.0
        while True:
            self._let_time_pass(needed)
            reading = self._read()
            metrics = reading.metrics
            correct = metrics.status != "unsettled" and metrics.outage_s is not None  # all have started
            needed = self._needed_silence(reading) if quiet is None else quiet
            if correct and not metrics.unfinished and reading.t - reading.last_change >= needed:
                self._findings += [metrics.detour] if metrics.detour else []
                return reading
            if (reading.last_change if correct else reading.t) > deadline:
                why = "routes are still changing" if correct else metrics.reason or "a router has not started"
                why = why.removeprefix("at the end ")  # a run's words
                raise NotConvergedError(
                    f"not converged within {timeout:g} s: {'; '.join([why, *reading.distrust])}"
                )

    def measure(self, timeout: float | None = None, quiet: float | None = None) -> Measurement:
        """Of the latest event; before any, of the start."""
        reading = self.settle(timeout, quiet)
        if reading.distrust:
            raise InvalidMeasurementError(f"the measurement is invalid: {'; '.join(reading.distrust)}")
        run = reading.metrics
        figures = run.stabilization_s, run.outage_s, run.loop_s
        if run.events:
            figures = run.events[-1].convergence_s, run.events[-1].outage_s, run.events[-1].loop_s
        reached = [figure for figure in figures if figure is not None]
        if len(reached) < len(figures):
            why = run.events[-1].why_empty if run.events else None
            raise NotConvergedError(
                why or "a router started before the event had converged; apply the event later"
            )
        return Measurement(*(round(figure, 6) for figure in reached))
