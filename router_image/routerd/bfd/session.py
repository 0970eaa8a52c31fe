"""One BFD session (RFC 5880 6.8). Intervals are in microseconds, and times in seconds."""

from collections.abc import Callable
from math import inf
from typing import assert_never

from routerd.bfd.echo import Echo
from routerd.bfd.pacer import Pacer
from routerd.bfd.packet import (
    CONTROL,
    DEMAND,
    FINAL,
    HOP_LIMIT,
    POLL,
    Control,
    Diagnostic,
    State,
    encode,
    label,
    microseconds,
)
from routerd.bfd.settings import Settings
from routerd.core.address import Address, format_address
from routerd.core.engine import Context, Row
from routerd.core.interface import Interface
from routerd.core.messages import Offload, Packet

_SLOW = 1_000_000  # RFC 5880 6.8.3
_FAREWELLS = 3
_UNHEARD = Control(State.DOWN, 0, 0, 0, 0, 0, desired_tx=0, required_rx=1, required_echo_rx=0)  # 6.8.1


class Session:
    def __init__(
        self,
        context: Context,
        pacer: Pacer,
        interface: Interface,
        neighbor: Address,
        discriminator: int,
        source_port: int,
        on_down: Callable[[], object],
    ) -> None:
        self._context = context
        self._clock = clock = context.clock
        self._pacer = pacer
        self._settings: Settings = context.settings("bfd", interface.config)
        self.interface = interface
        self.neighbor = neighbor
        self.discriminator = discriminator
        self.source_port = source_port
        self.on_down = on_down
        self.state = State.DOWN
        self._diagnostic = Diagnostic.NONE
        self._remote = _UNHEARD  # the last packet received
        self.steady_payload: bytes | None = None  # a repeat of this needs only `renew`
        self._polling = False
        self._changed_during_poll = False
        self._send_timer = clock.timer(self._send_periodic)
        self._detection_timer = clock.timer(self._detection_time_expired)
        self._demand_timer = clock.timer(self._verify_path)
        self._send_interval = 0.0  # 0: no periodic packets
        self._send_due = self._last_sent = -inf
        self._detection_time = inf
        self._may_postpone = False
        self._packet: Packet | None = None  # the last one sent, since the next is mostly the same
        self._packet_interface = interface
        self._offloaded = context.offloads and self._settings.can_offload
        self._offload = Offload(interface.index, discriminator)  # the last one given to the driver
        self.echo = Echo(
            context,
            pacer,
            (interface.index, neighbor),
            discriminator,
            self._settings.multiplier,
            lambda: self._fail(Diagnostic.ECHO_FAILED),
        )
        self._local = self._contents()  # the last packet sent, but for Poll and Final
        self._payload = encode(self._local)
        self._detection_rx = self._local.required_rx
        self._send(self._payload)
        self._schedule_sending()

    # What we say

    def _echo_interval(self) -> int:
        settings = self._settings
        return microseconds(settings.echo_interval or settings.interval) if settings.echo else 0

    def _contents(self) -> Control:
        """RFC 5880 6.8.7, with the slow rates of 6.8.3."""
        settings, up = self._settings, self.state == State.UP
        interval = microseconds(settings.interval)
        return Control(
            self.state,
            self._diagnostic,
            DEMAND if settings.demand and up and self._remote.state == State.UP else 0,
            settings.multiplier,
            self.discriminator,
            self._remote.my_discriminator,
            desired_tx=interval if up else max(interval, _SLOW),
            required_rx=max(interval, _SLOW) if self.echo.interval else interval,
            required_echo_rx=self._echo_interval(),
        )

    @property
    def _in_demand_mode(self) -> bool:
        return bool(self._local.flags & DEMAND)

    @property
    def _agreed_tx(self) -> float:
        return max(self._local.desired_tx, self._remote.required_rx) / 1e6

    def _settle(self, answer_poll: bool = False) -> None:
        """Bring our packets and timers into line with the state, and send what is new."""
        remote = self._remote
        echoing = self._settings.echo and self.state == State.UP and remote.required_echo_rx
        self.echo.set_interval(max(self._echo_interval(), remote.required_echo_rx) / 1e6 if echoing else 0.0)
        old, new = self._local, self._contents()
        self._local = new
        timing_changed = (new.desired_tx, new.required_rx) != (old.desired_tx, old.required_rx)
        if timing_changed or (new != old and (old.flags | new.flags | remote.flags) & DEMAND):  # 6.8.3, 6.6
            self._changed_during_poll = self._polling
            self._polling = True
        # 6.8.3: a shorter receive interval counts only once the neighbour has confirmed it.
        unconfirmed = self._polling and self.state == State.UP
        self._detection_rx = max(self._detection_rx, new.required_rx) if unconfirmed else new.required_rx
        self._payload = encode(new._replace(flags=new.flags | POLL) if self._polling else new)
        if new != old:
            self._last_sent = self._clock.now
        self._schedule_sending()  # first, so that the driver repeats nothing old after what is new
        if answer_poll:
            self._send(encode(new._replace(flags=new.flags | FINAL)))
        elif new != old:
            self._send(self._payload)
        if not self._in_demand_mode or self._polling or self.echo.interval:
            self._demand_timer.stop()
        elif not self._demand_timer.running:
            self._demand_timer.start(self._settings.demand_poll)

    def _schedule_sending(self) -> None:
        remote = self._remote
        silenced = remote.flags & DEMAND and self.state == remote.state == State.UP and not self._polling
        interval = 0.0 if silenced or not remote.required_rx else self._agreed_tx
        if not interval:
            self._send_timer.stop()
        elif interval != self._send_interval:
            if self._last_sent == -inf:
                self._last_sent = self._clock.now
            if not self._offloaded:
                due = self._pacer.next_time(self._last_sent, interval, self._settings.multiplier)
                self._send_due = max(due, self._clock.now)
                self._send_timer.start_at(self._send_due)
        self._send_interval = interval
        self.hand_over()

    def hand_over(self) -> None:
        """Tell a driver that offloads what has changed."""
        if not self._offloaded:
            return
        offload = self._offload._replace(
            packet=self._wrap(self._payload) if self._send_interval and self.interface.up else None,
            interval=self._send_interval,
            multiplier=self._settings.multiplier,
            last_sent=self._last_sent,
            expected=self.steady_payload,
        )
        if offload != self._offload:
            self._offload = offload
            self._context.outputs.append(offload)

    def sent_late(self, by: float) -> None:
        if self._offload.packet and by > self._send_interval:
            self._allow_for_stall()

    def _send_periodic(self) -> None:
        now = self._last_sent = self._clock.now
        if now - self._send_due > self._send_interval:
            self._allow_for_stall()
        self._send(self._payload)
        self._send_due = self._pacer.next_time(now, self._send_interval, self._settings.multiplier)
        self._send_timer.start_at(self._send_due)

    def _send(self, payload: bytes) -> None:
        if self.interface.up:
            self._context.outputs.append(self._wrap(payload))

    def _wrap(self, payload: bytes) -> Packet:
        interface, packet = self.interface, self._packet
        if not packet or packet.payload is not payload or self._packet_interface is not interface:
            addresses = (interface.source, self.neighbor)
            packet = Packet(
                CONTROL, interface.index, *addresses, payload, HOP_LIMIT, self.source_port, urgent=True
            )
            self._packet, self._packet_interface = packet, interface
        return packet

    # What we hear

    def receive(self, control: Control, payload: bytes, arrived: float) -> None:
        """RFC 5880 6.8.6, from "Set bfd.RemoteDiscr"."""
        self._remote = control
        answered = self._polling and bool(control.flags & FINAL)
        if answered:
            # 6.8.3: the Final may answer a Poll from before the latest change, so ask again.
            self._polling, self._changed_during_poll = self._changed_during_poll, False
        failed = False
        match control.state:  # the neighbour's
            case State.UP:
                if self.state is State.INIT:
                    self._enter(State.UP, Diagnostic.NONE)
            case State.INIT:
                if self.state in (State.DOWN, State.INIT):
                    self._enter(State.UP, Diagnostic.NONE)
            case State.DOWN:
                if self.state is State.DOWN:
                    self._enter(State.INIT, self._diagnostic)
                elif self.state is State.UP:
                    self._enter(State.DOWN, Diagnostic.NEIGHBOR_SIGNALED_DOWN)
                    failed = True
            case State.ADMIN_DOWN:  # no failure of the path (RFC 5882 3.2)
                if self.state in (State.INIT, State.UP):
                    self._enter(State.DOWN, Diagnostic.NEIGHBOR_SIGNALED_DOWN)
            case _:
                assert_never(control.state)
        was_in_demand_mode = self._in_demand_mode
        self._settle(answer_poll=bool(control.flags & POLL))
        if not self._in_demand_mode:  # 6.8.4
            self._detection_time = control.multiplier * max(self._detection_rx, control.desired_tx) / 1e6
            self.renew(arrived)
        elif answered or not was_in_demand_mode or not self._detection_timer.running:
            self._await_final()
        steady = self.state == control.state == State.UP and not control.flags & (POLL | FINAL)
        self.steady_payload = payload if steady and not self._in_demand_mode else None
        self.hand_over()
        if failed:
            self._report_failure()

    def renew(self, arrived: float = inf) -> None:
        self._may_postpone = True
        self._detection_timer.start_at(min(arrived, self._clock.now) + self._detection_time)

    # Detection

    def _await_final(self) -> None:
        """In demand mode only a poll is timed (RFC 5880 6.8.4)."""
        self._detection_time = self._settings.multiplier * self._agreed_tx
        if self._polling:
            self.renew()
        else:
            self._detection_timer.stop()

    def _verify_path(self) -> None:
        self._polling = True
        self._settle()
        self._await_final()

    def _allow_for_stall(self) -> None:
        """Allow for a stall of our own sending: a neighbour on the same machine may have stalled too."""
        until = self._clock.now + self._detection_time / max(1, self._remote.multiplier)
        if self._may_postpone and self._detection_timer.deadline < until:
            self._may_postpone = False
            self._context.counters["bfd.detection_postponed"] += 1
            self._detection_timer.start_at(until)

    def _detection_time_expired(self) -> None:
        self._remote = self._remote._replace(my_discriminator=0, state=State.DOWN)  # 6.8.1
        if self.state == State.DOWN:
            self._settle()
        else:
            self._fail(Diagnostic.DETECTION_TIME_EXPIRED)

    def _fail(self, diagnostic: Diagnostic) -> None:
        was_up = self.state == State.UP
        self._enter(State.DOWN, diagnostic)
        self._settle()
        if was_up:
            self._report_failure()

    def _report_failure(self) -> None:
        self._context.counters["bfd.failures"] += 1
        self.on_down()

    def _enter(self, state: State, diagnostic: Diagnostic) -> None:
        where = {"interface": self.interface.name, "neighbor": format_address(self.neighbor)}
        if state == State.UP:
            self._context.note("bfd_up", **where)
        elif self.state == State.UP:
            by_hand = self._remote.state == State.ADMIN_DOWN
            self._context.note(
                "bfd_down", **where, reason="neighbor-admin-down" if by_hand else label(diagnostic)
            )
        self.state, self._diagnostic, self.steady_payload = state, diagnostic, None

    def close(self) -> None:
        """RFC 5880 6.8.16. A session that is down says no more: AdminDown would hide the failure."""
        self.echo.set_interval(0.0)
        for timer in (self._send_timer, self._detection_timer, self._demand_timer):
            timer.stop()
        self._send_interval, self.steady_payload = 0.0, None
        self.hand_over()
        if self.state != State.DOWN:
            self._enter(State.ADMIN_DOWN, Diagnostic.ADMINISTRATIVELY_DOWN)
            for _ in range(_FAREWELLS):
                self._send(encode(self._contents()))

    def row(self) -> Row:
        timed = self.state == State.UP
        return {
            "interface": self.interface.name,
            "neighbor": format_address(self.neighbor),
            "state": label(self.state),
            "remote_state": label(self._remote.state),
            "diagnostic": label(self._diagnostic),
            "mode": "demand" if self._in_demand_mode else "asynchronous",
            "tx_interval_s": self._send_interval or None,
            "detection_time_s": self._detection_time if timed else None,
            "echo_interval_s": self.echo.interval or None,
            "discriminator": self.discriminator,
            "remote_discriminator": self._remote.my_discriminator,
        }
