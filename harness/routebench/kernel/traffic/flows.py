"""A lab's flows and probes: starts their senders and receiver, and writes what they saw into the timeline."""

import os
import socket
import time
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from math import inf
from typing import Any, NamedTuple

from routebench.kernel.clock import Clock
from routebench.kernel.health import Health
from routebench.kernel.network.wiring import Network
from routebench.kernel.sys import system
from routebench.kernel.sys.child import Child
from routebench.kernel.sys.pipe import Pipe
from routebench.kernel.traffic import receiver, sender
from routebench.kernel.traffic.pacing import SAMPLE_S, Pacing
from routebench.model.plan import Flow, Plan
from routebench.record.timeline import TimelineWriter
from routerd.core.address import Address

_SENDER_PRIORITY, _RECEIVER_PRIORITY = 15, 5  # either side of the lab's own
_LEAST_DRAIN_S, _LONGEST_DRAIN_S = 0.05, 1.0
_PAUSES_KEPT = 1000  # of a flow; a gap is reported soon after it ends


class _End(NamedTuple):
    netns_fd: int
    address: Address
    interface: str | None  # a station's only one


class Traffic:
    """Make it before the daemons, which must not inherit a core that the sender takes."""

    def __init__(
        self, plan: Plan, network: Network, timeline: TimelineWriter, clock: Clock, health: Health
    ) -> None:
        self._plan = plan
        self._network = network
        self._timeline = timeline
        self._clock = clock
        self._health = health
        self._pacing = Pacing(plan)
        self._cleanup = ExitStack()
        self._source_ports: defaultdict[str, count[int]] = defaultdict(
            partial(count, sender.FIRST_SOURCE_PORT)
        )
        self._tallies: dict[int, sender.Tally] = {}
        self._stalls: list[tuple[float, float]] = []
        self._pauses: defaultdict[int, deque[tuple[float, float]]] = defaultdict(
            partial(deque, maxlen=_PAUSES_KEPT)
        )
        self._last_growth: dict[int, tuple[int, float]] = {}  # by flow: its arrivals, and when first seen
        self._edges: list[float] = []  # of the probes' gaps
        self._silences = receiver.Silences(plan, self._pacing)
        # How long a packet that others have overtaken is waited for, in scenario seconds.
        self._overtaken_s = min(self._pacing.longest_transit(), _LONGEST_DRAIN_S * plan.speedup)
        self._sinks = self._open_sinks()
        sockets = [sink.socket for sink in self._sinks.values()]
        self._receiver = self._child("receiver", partial(receiver.run, sockets, self._silences), sockets)
        system.raise_priority(_RECEIVER_PRIORITY, self._receiver.pid)
        self.core: int | None = None  # the sender's own
        self._senders = [
            self._open_sender(flows)
            for probe in (False, True)
            if (flows := [flow for flow in plan.flows if flow.probe == probe])
        ]

    def _end(self, name: str) -> _End:
        """The station behind a router; but a node with its own addresses sends and receives by itself."""
        router = self._plan.router[name]
        if station := router.station:
            return _End(
                self._network.stations[name].host.netns_fd, station.port.address.address, station.port.name
            )
        return _End(self._network.routers[name].host.netns_fd, router.loopback.network, None)

    def _child(self, role: str, work: Callable[[Pipe], None], sockets: list[socket.socket]) -> Child:
        child = Child(role, work, sockets)
        self._cleanup.callback(child.close)
        return child

    def _open_sinks(self) -> dict[str, receiver.Sink]:
        arriving: defaultdict[str, list[Flow]] = defaultdict(list)
        for flow in self._plan.flows:
            arriving[flow.target].append(flow)
        sinks = {}
        for target, flows in arriving.items():
            end = self._end(target)
            with system.inside(end.netns_fd):
                sinks[target] = receiver.Sink(self._plan, flows, end.interface)
        return sinks

    def _open_sender(self, flows: list[Flow]) -> Child:
        plan, pacing, sources, sockets = self._plan, self._pacing, [], []
        for flow in flows:
            destination, ports = self._end(flow.target).address, self._source_ports[flow.source]
            with system.inside(self._end(flow.source).netns_fd):
                streams = [
                    sender.open_stream(plan, flow, next(ports), destination) for _ in range(flow.streams)
                ]
            sources.append(sender.Source(plan, flow, pacing, streams))
            sockets += streams
        if flows[0].probe:
            child = self._child("prober", partial(sender.run, sources, 0.0, False), sockets)
        else:
            child = self._child("sender", partial(sender.run, sources, pacing.round_s, pacing.spins), sockets)
        if flows[0].probe or not pacing.needs_a_core:
            system.raise_priority(_SENDER_PRIORITY, child.pid)
        else:
            self._give_a_core(child.pid)
        return child

    def _give_a_core(self, pid: int) -> None:
        """A router that ran in the sender's place would find the queue drained. Real-time priority is no
        cure, since the kernel's own workers on that core would starve."""
        system.give_most_cpu(pid)
        self.core = system.claim_core()
        if self.core is not None:
            os.sched_setaffinity(pid, [self.core])
            os.sched_setaffinity(0, os.sched_getaffinity(0) - {self.core})
        elif self._pacing.spins:
            reason = "traffic this fast needs a core of its own, and none was free; run fewer jobs"
            self._timeline.problem(0.0, "invalid", f"{reason} or lower the speed-up")

    def mechanisms(self) -> dict[str, Any]:
        return {
            "sender": ("spins" if self._pacing.spins else "sleeps") + " between packets",
            "own_core": self.core is not None,
            "packets_a_real_second": round(self._pacing.packets_a_second),
            "shortest_round_real_s": round(self._pacing.round_s, 9),
            "receiver": f"nftables counters; every probe, and a packet a flow each {SAMPLE_S * 1000:g} ms",
        }

    def start(self) -> None:
        for child in (self._receiver, *self._senders):
            child.ask(self._clock)

    def _ask_senders(self, word: str) -> None:
        for child in self._senders:
            report: sender.Report = child.ask(word)
            self._tallies |= report.tallies
            for flow, stalls in report.stalls.items():
                (self._stalls if self._plan.flows[flow].probe else self._pauses[flow]).extend(stalls)

    def _delivered(self) -> list[int]:
        return [self._sinks[flow.target].delivered(flow) for flow in self._plan.flows]

    def _ask_receiver(self, ended_by: float) -> receiver.Arrivals:
        arrivals: receiver.Arrivals = self._receiver.ask(ended_by)
        self._health.measure_amount("receiver_overflows", arrivals.overflows)
        return arrivals

    def _is_senders_own(self, flow: int, start: float, end: float) -> bool:
        """Nothing arrives while the sender stands still, and that is no fault of the network."""
        pauses = (map(self._clock.scenario, pause) for pause in self._pauses[flow])
        paused = sum(max(0.0, min(end, until) - max(start, since)) for since, until in pauses)
        return paused > 0 and end - start - paused <= self._silences.shortest[flow]

    def _has_dried_up(self, flow: Flow, delivered: int, t: float) -> bool:
        """Packets that only wait in a long queue keep coming out of it."""
        count, seen_at = self._last_growth.get(flow.id, (0, t))
        return delivered == count and t - seen_at > self._pacing.shortest_gap(flow)

    def _write(self, t: float, delivered: list[int], gaps: list[receiver.Gap]) -> None:
        for flow, arrived in enumerate(delivered):
            self._timeline.flow(t, flow, self._tallies[flow].sent, arrived)
            if arrived > self._last_growth.get(flow, (0, t))[0]:
                self._last_growth[flow] = arrived, t
        for flow, start, end in gaps:
            if self._is_senders_own(flow, start, end):
                continue
            self._timeline.gap(t, flow, start, min(end, t))
            if self._plan.flows[flow].probe:
                self._edges += (self._clock.real(start), self._clock.real(end))

    def sample(self) -> None:
        delivered, arrivals = self._delivered(), self._ask_receiver(self._clock.now() - self._overtaken_s)
        self._ask_senders("report")
        self._write(min(self._clock.now(), self._plan.duration), delivered, arrivals.gaps)

    def stop(self) -> None:
        self._ask_senders("stop")

    def finish(self, t: float) -> None:
        """After `stop`. Packets that are still on their way get a moment to arrive."""
        sent = [self._tallies[flow.id].sent for flow in self._plan.flows]
        transit_s = self._pacing.longest_transit() / self._plan.speedup
        deadline = time.monotonic() + min(transit_s, _LONGEST_DRAIN_S) + _LEAST_DRAIN_S
        while (delivered := self._delivered()) != sent and time.monotonic() < deadline:
            time.sleep(SAMPLE_S)
        arrivals = self._ask_receiver(inf)
        in_flight = max(transit_s - _LONGEST_DRAIN_S, 0.0) * self._plan.speedup
        for flow in self._plan.flows:
            since, end = arrivals.silent_since[flow.id], min(flow.stop, t)
            allowed = 0.0 if self._has_dried_up(flow, delivered[flow.id], t) else in_flight
            if (
                delivered[flow.id] < sent[flow.id]
                and end - since > self._silences.shortest[flow.id] + allowed
            ):
                arrivals.gaps.append((flow.id, since, end))
        self._write(t, delivered, [gap for gap in arrivals.gaps if gap[1] < t])

    def judge(self) -> None:
        for flow, tally in self._tallies.items():
            self._health.measure_amount("traffic_shortfall", tally.missed / max(tally.sent + tally.missed, 1))
            if not self._plan.flows[flow].probe:
                self._health.measure_amount("queue_distortion", abs(tally.distortion))
                # A neighbour is lost after several losses in a row, so a small chance must be right in
                # proportion. The sender also sees only about half of the error: see docs/traffic.md.
                if tally.chance:
                    self._health.measure_amount(
                        "relative_queue_distortion", abs(tally.distortion) / tally.chance
                    )
        edges = sorted(self._edges)
        for due, left in self._stalls:  # elsewhere a late probe moves no figure
            if bisect_right(edges, left) > bisect_right(edges, due - SAMPLE_S):
                self._health.measure("probe_lateness", left - due)

    def close(self) -> None:
        self._cleanup.close()
