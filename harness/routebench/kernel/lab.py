"""A lab on the kernel. It lives in a process of its own; `client.LabProcess` calls its public methods."""

import gc
import select
import subprocess
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, assert_never

from routebench.errors import LabError
from routebench.kernel.awake import keep_cores_awake
from routebench.kernel.clock import Clock, Timekeeper
from routebench.kernel.health import Health
from routebench.kernel.hosts import Hosting
from routebench.kernel.network import shaping
from routebench.kernel.network.fabric import Fabric, Moment, perform
from routebench.kernel.network.stretches import join_stretches
from routebench.kernel.network.wiring import Network, Node
from routebench.kernel.observe.capture import Capture
from routebench.kernel.observe.observer import Observer
from routebench.kernel.observe.samples import Sampler
from routebench.kernel.supervisor import Supervisor
from routebench.kernel.sys import system, tap
from routebench.kernel.traffic.flows import Traffic
from routebench.kernel.virtual.timekeeper import VirtualTimekeeper
from routebench.model.conditions import Conditions
from routebench.model.plan import (
    Event,
    ExternalsEvent,
    LinkEvent,
    Plan,
    RouterEvent,
    RouterPlan,
    StretchEvent,
)
from routebench.model.timeline_header import timeline_header
from routebench.record.layout import TIMELINE_FILE
from routebench.record.outcome import Outcome
from routebench.record.timeline import Branch, TimelineWriter
from routebench.routers.base import Daemon, Fleet, load_driver

# Real seconds.
_TRANSITION_POLL_S = 0.002
_LOAD_POLL_S = 0.0002  # for each daemon that loads, or the looks would grow with the square of their number
# Around an event, housekeeping waits and leaves the CPU to the routers.
_DEFER_BEFORE_S, _DEFER_AFTER_S = 0.05, 0.2
_LONGEST_DEFERRAL_S = 1.0
_PREPARE_S = 0.02
_LEAST_LOAD_AHEAD_S = 1.0

_PRIORITY = 10  # below the observer's


class _NewPeriod(NamedTuple):
    router: str


class Lab:
    """Raises `LabError` for what makes a run `failed`."""

    def __init__(self, plan: Plan, folder: Path, hosting: Hosting, progress: Callable[[float], None]) -> None:
        self._plan = plan
        self._folder = folder
        self._hosting = hosting
        self._progress = progress
        self._clock = Clock(plan.speedup)
        self._health = Health(plan)
        self._tunnels = Conditions.of(plan)  # the fabric knows only what is wired
        virtual = plan.clock == "virtual"
        self._keeper = VirtualTimekeeper(plan, self._clock, self._health) if virtual else Timekeeper()
        self._outcome = Outcome()
        self._cleanup = ExitStack()
        self._timeline = TimelineWriter(
            folder / TIMELINE_FILE, timeline_header(plan, self._keeper.disorder_s * plan.speedup)
        )
        self._supervisors: dict[str, Supervisor] = {}
        self._daemons: dict[str, Daemon] = {}
        self._processes: list[subprocess.Popen[bytes]] = []
        self._capture: Capture | None = None
        self._traffic: Traffic | None = None
        # A RouterPlan: start that router.
        self._agenda: deque[tuple[float, Event | RouterPlan | _NewPeriod]] = deque()
        self._housekeeping_due = self._sample_due = inf
        self._last_event = -inf
        self._load_ahead_s = _LEAST_LOAD_AHEAD_S
        self._damage: list[str] = []
        self._warnings: list[str] = []
        self.running = False

    def build(self) -> None:
        """The network alone, with no daemon."""
        plan, wired = self._plan, self._plan.wired
        hosts = self._hosting.open_hosts(wired, self._folder)
        self._cleanup.callback(hosts.close)
        self._outcome.versions |= hosts.versions
        self._outcome.mechanisms |= _mechanisms(plan) | hosts.mechanisms
        self._network = Network(wired, hosts)
        join_stretches(plan, self._network)
        self._keeper.start(self._network)
        self._fabric = Fabric(wired, self._network, self._outcome.mechanisms)
        self._cleanup.callback(self._fabric.delays.close)
        self._network.wait_until_ready()
        for warning in self._network.warnings:
            self._warn(0.0, warning)
        self._observer = Observer(plan, self._network, self._timeline, self._clock, self._health)
        self._cleanup.callback(self._observer.close)
        self._outcome.mechanisms["observer_priority"] = "real-time" if self._observer.realtime else "normal"
        self._outcome.mechanisms |= self._keeper.mechanisms()
        self._capture = Capture(wired, self._folder) if plan.pcap else None

    def _load_daemons(self) -> None:
        plan, began = self._plan, time.monotonic()
        fleets: dict[str, Fleet] = {}
        for router in plan.routers:
            if router.impl not in fleets:
                fleets[router.impl] = load_driver(router.impl).open_fleet(plan, self._folder)
                self._cleanup.callback(fleets[router.impl].close)
            node = self._network.routers[router.name]
            daemon = fleets[router.impl].daemon(router, node.host)
            supervisor = Supervisor(plan, router, node, daemon, self._observer, self._clock, self._health)
            self._supervisors[router.name], self._daemons[router.name] = supervisor, daemon
            if router.start <= plan.duration:
                supervisor.load()
        while loading := [each for each in self._supervisors.values() if each.phase == "loading"]:
            time.sleep(max(_TRANSITION_POLL_S * 2, _LOAD_POLL_S * len(loading)))
            self._keeper.check(self._daemons)
            for supervisor in loading:
                supervisor.advance()
        self._load_ahead_s += 2 * (time.monotonic() - began)
        for impl, fleet in fleets.items():
            self._outcome.versions |= fleet.versions
            self._outcome.mechanisms[impl] = fleet.mechanisms
            for warning in fleet.warnings:
                self._warn(0.0, warning)

    def _warn(self, t: float, warning: str) -> None:
        self._warnings.append(warning)
        self._timeline.problem(t, "warning", warning)

    def warnings(self) -> list[str]:
        """What building the lab and loading its configurations has shown so far."""
        self._take_notes()
        return self._warnings

    def up(self) -> None:
        """Build, load the daemons and begin the schedule. From here on someone must call `wait`."""
        plan = self._plan
        self.build()
        if plan.keep_awake:
            keep_cores_awake(self._cleanup)
        if plan.flows:
            self._traffic = Traffic(plan, self._network, self._timeline, self._clock, self._health)
            self._cleanup.callback(self._traffic.close)
            self._outcome.mechanisms["traffic"] = self._traffic.mechanisms()
        self._load_daemons()
        self._keeper.let_kernel_finish_building()
        meters = [supervisor.meter for supervisor in self._supervisors.values()]
        self._sampler = Sampler(meters, self._timeline, self._health)
        starts = [(router.start, router) for router in plan.routers if router.start <= plan.duration]
        periods = [(at, _NewPeriod(router.name)) for router in plan.routers for at in router.new_periods]
        events = [(event.at, event) for event in plan.events]
        self._agenda.extend(sorted([*starts, *periods, *events], key=lambda entry: entry[0]))
        gc.freeze()  # so that no collection has much to walk
        self._clock.epoch = time.monotonic() + _PREPARE_S + 0.0002 * len(plan.routers)
        if self._capture:
            self._capture.start(self._clock, tap.wall_minus_monotonic())
        if self._traffic:
            self._traffic.start()
        self._housekeeping_due = self._clock.epoch
        self._sample_due = self._clock.epoch + self._keeper.sample_s / 2  # between hellos and events
        self.running = True
        self.wait(until=0.0)

    def run_to_the_end(self) -> None:
        try:
            self.wait(until=self._plan.duration)
            self.finish(self._plan.duration)
        finally:
            self.running = False

    def now(self) -> float:
        return self._clock.now()

    def outcome(self) -> Outcome:
        self._outcome.health = self._health.report()
        return self._outcome

    def epoch(self) -> float:
        """The `time.monotonic()` of scenario time 0."""
        return self._clock.epoch

    def wait(self, until: float = inf, wake_on: int | None = None) -> None:
        """Run the lab up to this scenario time, or until that descriptor is readable."""
        end = self._clock.real(until)
        poller = select.poll()
        if wake_on is not None:
            poller.register(wake_on, select.POLLIN)
        while True:
            due = self._clock.real(self._agenda[0][0]) if self._agenda else inf
            now = time.monotonic()
            if due <= end and due - now <= _PREPARE_S:
                self._apply_due_entries()
                continue
            if now >= end:
                return
            busy = [each for each in self._supervisors.values() if each.in_transition]
            for supervisor in busy:
                supervisor.advance()
            near_event = due - now < _DEFER_BEFORE_S or now - self._last_event < _DEFER_AFTER_S
            if now >= self._housekeeping_due + (_LONGEST_DEFERRAL_S if near_event else 0):
                self._do_housekeeping()
            pause = _TRANSITION_POLL_S if busy else self._keeper.housekeeping_s
            if self._keeper.tending_s < self._keeper.housekeeping_s:
                pause = min(pause, self._tend_daemons())
            wake = min(now + pause, due - _PREPARE_S if due <= end else end)
            with system.urgently(_PRIORITY), self._keeper.idle(interruptible=wake_on is not None):
                if poller.poll(max(0.0, wake - time.monotonic()) * 1000):
                    return

    def _tend_daemons(self) -> float:
        """Load those that will soon be wanted. Returns how long they can now be left alone."""
        t, pause = self.now(), inf
        for supervisor in self._supervisors.values():
            if supervisor.phase == "absent":
                supervisor.load_ahead(t, until=t + self._load_ahead_s)
                pause = min(pause, supervisor.next_release(t) - self._load_ahead_s - t)
            if supervisor.phase == "loading":
                supervisor.advance()
                pause = 0.0
        return max(pause, self._keeper.tending_s)

    def _apply_due_entries(self) -> None:
        at, entries = self._agenda[0][0], []
        while self._agenda and self._agenda[0][0] == at:
            entries.append(self._agenda.popleft()[1])
        due = self._clock.real(at)
        with system.urgently(_PRIORITY):
            for entry in entries:
                if isinstance(entry, RouterPlan | RouterEvent):
                    name = entry.name if isinstance(entry, RouterPlan) else entry.target
                    self._supervisors[name].prepare_release()
            with self._keeper.idle():
                time.sleep(max(0.0, due - time.monotonic()))
            for entry in entries:
                if isinstance(entry, RouterPlan):
                    self._supervisors[entry.name].start(due)
                elif isinstance(entry, _NewPeriod):
                    self._supervisors[entry.router].restart_periods()
                else:
                    self._health.measure("event_lateness", self._apply(entry, due).after - due)
        self._keeper.let_kernel_finish(each for each in entries if isinstance(each, LinkEvent))
        self._last_event = time.monotonic()
        if (
            time.monotonic() > self._housekeeping_due + _LONGEST_DEFERRAL_S
        ):  # a stream of events must not starve it
            self._do_housekeeping()

    def apply(self, event: Event) -> None:
        """Now, whatever its `at` says."""
        if isinstance(event, RouterEvent):
            supervisor = self._supervisors[event.target]
            if supervisor.is_started_by(event.action):
                self._load_now(supervisor)
            supervisor.prepare_release()
        with system.urgently(_PRIORITY):
            self._apply(event, None)
        self._keeper.let_kernel_finish([event] if isinstance(event, LinkEvent) else [])
        self._last_event = time.monotonic()

    def _load_now(self, supervisor: Supervisor) -> None:
        """Load the daemon before the event, so that loading does not count as convergence."""
        while supervisor.phase not in ("held", "running"):
            if supervisor.phase == "absent":
                supervisor.load()
            time.sleep(_TRANSITION_POLL_S)
            supervisor.advance()

    def _apply(self, event: Event, due: float | None) -> Moment:
        match event:
            case StretchEvent():
                return self._apply_to_stretch(event)
            case LinkEvent():
                return self._apply_to_links(event)
            case RouterEvent():
                return self._apply_to_router(event, due)
            case ExternalsEvent():
                return self._apply_to_externals(event)
            case _:
                assert_never(event)

    def _apply_to_router(self, event: RouterEvent, due: float | None) -> Moment:
        supervisor, action = self._supervisors[event.target], event.action
        supervisor.check_alive()  # or the event would pass for the cause of its death
        cuts = action in ("fail", "recover") and supervisor.failed != (action == "fail")
        moment = perform(self._fabric.prepare_failure(event.target, action == "fail") if cuts else [])
        self._observer.mark(moment, partial(self._timeline.event, event=event))
        match action:
            case "fail":
                supervisor.fail(moment)
            case "recover":
                supervisor.recover(moment, due)
            case "start":
                supervisor.start(due)
            case "stop" | "restart":
                supervisor.stop(moment, restart=action == "restart")
            case _:
                assert_never(action)
        return moment

    def _apply_to_externals(self, event: ExternalsEvent) -> Moment:
        moment, announced = Moment.now(), event.action == "announce"
        self._supervisors[event.target].daemon.set_externals(announced)
        self._observer.mark(moment, partial(self._timeline.event, event=event))
        self._observer.mark(
            moment, partial(self._timeline.externals, router=event.target, announced=announced)
        )
        return moment

    def _apply_to_stretch(self, event: StretchEvent) -> Moment:
        inner, changes = event.inner, self._tunnels.apply(event)
        if isinstance(inner, LinkEvent):
            moment = perform(self._fabric.prepare(inner)[0])
        else:
            moment = perform(self._fabric.prepare_failure(inner.target, inner.action == "fail"))
        self._observer.mark(moment, partial(self._timeline.event, event=inner))
        self._observer.mark(moment, partial(changes.record, timeline=self._timeline))
        return moment

    def _apply_to_links(self, event: LinkEvent) -> Moment:
        steps, changes = self._fabric.prepare(event)
        moment = perform(steps)
        self._observer.mark(moment, partial(self._timeline.event, event=event))
        self._observer.mark(moment, partial(changes.record, timeline=self._timeline))
        for link in event.links:
            if event.cost is not None:
                for port in self._plan.links[link].ports:
                    if port.router in self._supervisors:  # a host has no cost
                        self._supervisors[port.router].daemon.set_cost(port.name, event.cost)
        return moment

    def _do_housekeeping(self) -> None:
        now, t = time.monotonic(), self.now()
        self._housekeeping_due = now + self._keeper.housekeeping_s * 0.9
        self._keeper.check(self._daemons)
        self._observer.collect()
        self._take_notes()
        if now >= self._sample_due:
            every = self._keeper.sample_s
            self._sample_due += every * (1 + (now - self._sample_due) // every)
            self._sampler.sample(t)
            if self._traffic:
                self._traffic.sample()
        self._timeline.flush()
        self._progress(min(t, self._plan.duration))
        for supervisor in self._supervisors.values():
            supervisor.advance()
            supervisor.load_ahead(t, until=self._clock.scenario(now + self._load_ahead_s))

    def _take_notes(self) -> None:
        for name, supervisor in self._supervisors.items():
            for t, note, fields in supervisor.daemon.take_notes():
                self._timeline.note(t, name, note, fields)
                if note == "late":
                    self._health.measure("timer_lateness", fields["by"])
                elif note == "bfd_late":
                    self._health.measure("bfd_lateness", fields["by"])
                elif note == "warning":
                    self._warn(t, fields["reason"])
                elif note == "fault":
                    self._timeline.problem(t, "invalid", f"{name}: {fields['reason']}")

    def routes(self) -> dict[str, dict[str, list[Branch]]]:
        """By router and prefix: the link and the next-hop router of each branch."""
        self._observer.collect()
        return {name: self._observer.routes(name) for name in self._plan.router}

    def states(self) -> dict[str, Any]:
        routers = {name: "failed" if each.failed else each.phase for name, each in self._supervisors.items()}
        conditions = self._fabric.conditions
        return {
            "routers": routers,
            "links": [conditions.link(link) for link in self._plan.links],
            "ports": {index: conditions.port(port) for index, port in self._plan.port.items()},
        }

    def show(self, router: str, topic: str) -> list[dict[str, Any]]:
        supervisor = self._supervisors[router]
        if supervisor.phase != "running":
            raise LabError(f"{router} has no running daemon to ask")
        return supervisor.daemon.show(topic)

    def _node(self, router: str, station: bool) -> Node:
        nodes = self._network.stations if station else self._network.routers
        if router not in nodes:
            raise LabError(f"the lab has no {'station behind' if station else 'router'} {router!r}")
        return nodes[router]

    def netns_fd(self, router: str, station: bool = False) -> int:
        return self._node(router, station).host.netns_fd

    def spawn(self, router: str, argv: Sequence[str], log: Path, station: bool = False) -> int:
        """Returns a number for `poll`."""
        try:
            with self._keeper.outside():
                self._processes.append(self._node(router, station).host.spawn(argv, log))
        except OSError as error:
            raise LabError(f"cannot run {argv[0]!r} in {router}: {error.strerror}") from None
        return len(self._processes) - 1

    def poll(self, process: int, kill: bool = False) -> int | None:
        """Its exit status, or None while it runs."""
        if kill:
            self._processes[process].kill()
        return self._processes[process].poll()

    def _why_invalid(self) -> list[str]:
        differences = self._observer.differences()
        self._take_notes()
        self._sampler.judge_waiting()
        self._keeper.judge()
        self._fabric.delays.judge(self._health)
        if self._traffic:
            self._traffic.judge()
        return [*self._damage, *differences, *self._health.breaches()]

    def distrust(self, reason: str) -> None:
        """A live lab goes on after an error, but what it was recording at that moment may be lost."""
        self._damage = self._damage or [f"records may be missing, since {reason}"]

    def check(self) -> tuple[float, list[str]]:
        """For a live lab: the time up to which the timeline is now whole, and why it cannot be trusted."""
        t = self.now()
        if self._traffic:
            self._traffic.sample()
        reasons = self._why_invalid()
        self._timeline.flush()
        return t, reasons

    def finish(self, t: float | None = None) -> None:
        """Take the last readings, check the run, and end its timeline: at `t`, or now."""
        t = self.now() if t is None else t
        self.running = False
        if self._traffic:
            self._traffic.stop()
        self._observer.collect()
        for supervisor in self._supervisors.values():
            supervisor.advance()
        self._sampler.sample(t, last=True)
        self._keeper.check(self._daemons, thoroughly=True)
        for supervisor in self._supervisors.values():
            supervisor.check_answering()
        self._take_notes()
        self._observer.judging = False
        if self._capture and (missed := self._capture.finish()):
            self._timeline.problem(t, "warning", f"the capture missed {missed} frames")
        for supervisor in self._supervisors.values():  # so that the tables hold still
            if supervisor.phase != "absent":
                supervisor.kill()
        if self._traffic:
            self._traffic.finish(t)
        for reason in self._why_invalid():
            self._timeline.problem(t, "invalid", reason)
        for reason in self._health.warnings():
            self._timeline.problem(t, "warning", reason)
        self._timeline.flush()  # a full disk must strike before `end` is written, not after
        self._timeline.end(t)
        self._timeline.flush()

    def close(self) -> None:
        """The namespaces, and all that runs in them, go when this process ends."""
        with suppress(OSError):  # what a failed run has not written yet; the disk may be why it failed
            self._timeline.close()
        self._cleanup.close()


def _mechanisms(plan: Plan) -> dict[str, Any]:
    limited = [link for link in plan.links if any(port.egress.rate for port in link.ports)]
    return {
        "links": "veth to a fabric namespace; nftables fwd between two ends, a bridge on a LAN",
        "down": "every end loses carrier and stays enabled",
        "loss": "nftables numgen, in the fabric",
        "rate": f"tbf, with a burst of one frame and {shaping.BURST_S * 1000:g} ms of real time",
        "queues": sorted({f"{link.queue.length} {link.queue.unit}" for link in limited}),
        "control_priority": "htb, by DSCP CS6"
        if any(link.control_priority for link in plan.links)
        else "off",
        "neighbors": "static" if plan.static_neighbors else "ARP and ND",
        "offloads": "off",
        "idle_cores": "kept awake" if plan.keep_awake else "halt",
    }
