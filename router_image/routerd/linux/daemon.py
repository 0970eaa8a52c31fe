"""The event loop that drives a `Router` on a real kernel."""

from __future__ import annotations

import errno
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from importlib import import_module
from math import inf
from random import Random
from typing import TYPE_CHECKING, Any, Protocol, assert_never

from routerd.bfd.packet import CONTROL as BFD_CONTROL
from routerd.core.config import RouterConfig
from routerd.core.engine import Row
from routerd.core.errors import StartError
from routerd.core.interface import Interface
from routerd.core.messages import (
    Channel,
    CountersWanted,
    DataHeader,
    Note,
    Offload,
    Packet,
    RouteChange,
    SelectedRoutes,
)
from routerd.linux.kernel import Kernel
from routerd.linux.poller import Poller
from routerd.linux.sockets import READS_A_TURN, Sockets
from routerd.linux.transport import LATE, Transport
from routerd.router import Router

if TYPE_CHECKING:
    from routerd.linux.bfd.offload import OffloadedSockets

_POLLS_BEFORE_TIMERS = 8  # a flood of packets must not starve the timers
_OVERDUE = 0.2  # real seconds, after which a timer no longer waits for packets that came after it was due
_LONGEST_BACKLOG = 4096  # packets; past this they are handled, however late the timers
_SEND_DROPS = {errno.ENOBUFS: "queue_full", errno.EAGAIN: "socket_full"}


class Journal(Protocol):
    """Where a daemon's notes go."""

    def note(self, now: float, name: str, fields: dict[str, Any]) -> None: ...

    def flush(self) -> None:
        """Called when the daemon has nothing else to do."""


class Daemon:
    """Making it opens all that it needs; the protocol is held until `release`."""

    def __init__(self, config: RouterConfig, random: Random, journal: Journal, speedup: float = 1.0) -> None:
        self.family = config.family
        self.speedup = speedup
        self.poller = Poller()
        self.router = Router(config, random)
        self.counters = self.router.context.counters
        self.released = self.failed = False
        self._journal = journal
        self._epoch = 0.0
        self._inbox: list[Packet] = []
        self._backlog: deque[Packet] = deque()
        self._stopping = False
        self._worst_late: dict[str, tuple[float, float]] = {}  # by note: when it was made, and by how much
        self.offloaded: OffloadedSockets | None = None
        self._transports = {channel: self._open_transport(channel) for channel in self.router.channels}
        self.kernel = Kernel(config, self.router.context.fib.installed, self._interface_changed, self._fault)
        self.poller.watch(self.kernel.listener.fileno(), self.kernel.read_news)
        if self.router.engine.has_alternates:
            self.poller.hurry(self.kernel.listener.fileno())
        if self.router.engine.has_tunnels:
            self.kernel.open_tunnels()
        self.kernel.read_interfaces()
        self.kernel.remove_selected()

    def _open_transport(self, channel: Channel) -> Transport:
        if channel.ip_protocol == socket.IPPROTO_DSTOPTS:
            datapath: Transport = import_module("routerd.linux.dopt.datapath").Datapath(self, channel)
            return datapath
        if channel is BFD_CONTROL:
            offloaded: OffloadedSockets = import_module("routerd.linux.bfd.offload").OffloadedSockets(
                self, channel
            )
            self.offloaded, self.router.context.offloads = offloaded, True
            return offloaded
        return Sockets(self, channel)

    # What the transports call.

    def watch(self, fd: int, on_readable: Callable[[], object]) -> None:
        self.poller.watch(fd, on_readable)

    def unwatch(self, fd: int) -> None:
        self.poller.unwatch(fd)

    def deliver(self, packet: Packet) -> None:
        if self.released:
            self._inbox.append(packet)

    def data_sent(self, interface: int) -> None:
        if self.released:
            self.router.data_sent(self.now(), interface)
            self._carry_out_outputs()

    def count_unsent(self, error_number: int) -> None:
        reason = _SEND_DROPS.get(error_number) or errno.errorcode.get(error_number, "error")
        self.counters[f"unsent.{reason}"] += 1

    def repeater_was_late(self, late: float) -> None:
        now = self.now()
        self._report_late("bfd_late", now, late)
        self.router.sent_late(now, late * self.speedup)

    def give_up(self, reason: str) -> None:
        self._fault(reason)
        self.failed = True
        self.stop()

    # What its owner calls.

    def now(self) -> float:
        return (time.monotonic() - self._epoch) * self.speedup

    def release(self, epoch: float, saved: Row | None = None) -> None:
        """The router's clock reads 0 at `epoch` of the monotonic clock."""
        self._epoch = epoch
        self.kernel.read_news()
        self.released = True
        interfaces = list(self.kernel.links.interfaces.values())
        self.router.start(self.now(), interfaces, self.kernel.routes.read(), saved)
        self._carry_out_outputs()

    def stop(self, restart: bool = False) -> None:
        if self.released and not self._stopping:
            self.router.stop(self.now(), restart)
            self._carry_out_outputs()
        self._stopping = True

    def set_externals(self, announced: bool) -> None:
        self.router.set_externals(self.now(), announced)
        if self.released:
            self._carry_out_outputs()

    def show(self, topic: str) -> list[Row] | None:
        return self.router.show(self.now(), topic) if self.released else []

    def run(self) -> Row | None:
        """Until it has stopped. Returns what a graceful restart keeps."""
        while not (self._stopping and (self.router.finished or not self.released)):
            self.turn()
        self._carry_out_outputs()
        self.kernel.close()
        for transport in self._transports.values():
            transport.close()
        return self.router.saved_state() if self.released else None

    def turn(self) -> None:
        """Wait for the next thing to do, and do it."""
        router = self.router
        deadline = router.next_deadline() if self.released else inf
        if self.offloaded:
            self.offloaded.repeater.expect_daemon_by(
                max(self._epoch + deadline / self.speedup, time.monotonic())
            )
        if self._backlog:
            self.poller.poll()
            self._handle_inbox()
        elif deadline > self.now():
            self._journal.flush()
            self.poller.wait(min(self._epoch + deadline / self.speedup, self.kernel.repair_at))
            self._handle_inbox()
        if self.released and router.next_deadline() <= self.now():
            self._fire_timers()
        if self.kernel.repair_at <= time.monotonic():
            self.kernel.repair()

    def _fire_timers(self) -> None:
        """What has arrived goes first: after a stall a neighbour is not dead while its hello waits here."""
        for _ in range(_POLLS_BEFORE_TIMERS):
            heard_until = self.now()
            if not self.poller.poll():
                break
            read_all = len(self._inbox) < READS_A_TURN
            self._handle_inbox()
            if self._backlog or (read_all and self._is_overdue()):
                break
        now = self.now()
        late = (now - self.router.next_deadline()) / self.speedup
        if late > LATE:
            self._report_late("late", now, late)
        if self.offloaded:
            self._catch_up_with(self.offloaded)
            now = self.now()
        self.router.expire(now, due_by=heard_until)
        self._carry_out_outputs()

    def _catch_up_with(self, offloaded: OffloadedSockets) -> None:
        for packet in offloaded.read_repeats():
            self.router.receive(self.now(), packet)
        if (late := offloaded.repeater.overdue()) > LATE:
            self.repeater_was_late(late)

    def _is_overdue(self) -> bool:
        return self.now() - self.router.next_deadline() > _OVERDUE * self.speedup

    def _report_late(self, note: str, now: float, late: float) -> None:
        """Within a second, only what is worse than the last."""
        moment, worst = self._worst_late.get(note, (-inf, 0.0))
        if late > worst or now - moment > self.speedup:
            self._worst_late[note] = (now, late)
            self._journal.note(now, note, {"by": round(late, 6)})

    def _handle_inbox(self) -> None:
        """Urgent packets first. The rest stay in the backlog only where overdue timers may pass them."""
        router, backlog = self.router, self._backlog
        packets, self._inbox = self._inbox, []
        if len(packets) == 1 and not backlog:
            router.receive(self.now(), packets[0])
            self._carry_out_outputs()
        elif packets or backlog:
            for packet in packets:
                if router.is_urgent(packet):
                    self._receive_one_of_many(packet)
                else:
                    backlog.append(packet)
            may_yield = router.engine.puts_liveness_first and len(backlog) < _LONGEST_BACKLOG
            while backlog:
                self._receive_one_of_many(backlog.popleft())
                if may_yield and self._is_overdue():
                    break
            router.caught_up(self.now())
            self._carry_out_outputs()

    def _receive_one_of_many(self, packet: Packet) -> None:
        self.router.receive(self.now(), packet, more_waiting=True)
        self._carry_out_outputs()

    def _interface_changed(self, interface: Interface) -> None:
        if not interface.loopback and not interface.config.passive:
            for transport in self._transports.values():
                self._tell_transport(transport, interface)
        if self.released:
            self.router.interface_changed(self.now(), interface)
            self._carry_out_outputs()

    def _tell_transport(self, transport: Transport, interface: Interface) -> None:
        if interface.index not in self.kernel.links.interfaces:
            transport.interface_removed(interface.index)
            return
        try:
            transport.interface_changed(interface)
        except OSError as error:
            if error.errno == errno.ENODEV:  # gone again; that news follows
                return
            problem = f"cannot listen for {transport.channel.name} on {interface.name}: {error.strerror}"
            if not self.released:
                raise StartError(f"{problem}; {_advice(error)}") from None
            self._fault(problem)

    def _fault(self, reason: str) -> None:
        print(f"routerd: {reason}", file=sys.stderr)
        self._journal.note(self.now(), "fault", {"reason": reason})

    def _carry_out_outputs(self) -> None:
        """Urgent packets, then routes, then the other packets: a neighbour that is woken may take the CPU."""
        outputs = self.router.take_outputs()
        if not outputs:
            return
        now = self.now()
        routes: list[RouteChange] = []
        selected: list[SelectedRoutes] = []
        packets: list[Packet] = []
        counters_wanted = False
        for output in outputs:
            if isinstance(output, Packet):
                if output.urgent:
                    self._send(output)
                else:
                    packets.append(output)
            elif isinstance(output, RouteChange):
                routes.append(output)
            elif isinstance(output, SelectedRoutes):
                selected.append(output)
            elif isinstance(output, Note):
                self._journal.note(now, output.name, output.fields)
            elif isinstance(output, DataHeader):
                self._transports[self.router.engine.channels[0]].set_data_header(output)
            elif isinstance(output, Offload):
                assert self.offloaded
                self.offloaded.offload(output)
            elif isinstance(output, CountersWanted):
                counters_wanted = True
            else:
                assert_never(output)
        if routes:
            self.kernel.write(routes)
            self._journal.note(self.now(), "installed", {"routes": len(routes)})
        for table in selected:
            self.kernel.write_selected(*table)
        for packet in packets:
            self._send(packet)
        if counters_wanted:
            counters = self.kernel.read_counters()
            self.router.counters_read(self.now(), counters)
            self._carry_out_outputs()

    def _send(self, packet: Packet) -> None:
        try:
            self._transports[packet.channel].send(packet)
        except OSError as error:
            self.count_unsent(error.errno or 0)


def _advice(error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "stop the other routing daemon"
    if isinstance(error, PermissionError):
        return "run it as root, or inside `unshare -Urn`"
    return "check the interface"
