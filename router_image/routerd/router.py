"""One node's engines, joined. The Linux driver and the simulator both drive this object and nothing else."""

from collections.abc import Iterable, Mapping
from random import Random
from typing import Any, cast

from routerd import sections
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.dampening import Dampener
from routerd.core.engine import Context, Engine, Liveness, Row
from routerd.core.fib import Fib
from routerd.core.interface import Interface
from routerd.core.messages import LinkCounters, MalformedPacket, Note, Output, Packet, RouteChange


class Router:
    """After each call the driver takes the outputs and asks for the next deadline.

    `now` is in seconds, never goes back, and does not start again when the router restarts.
    """

    def __init__(self, config: RouterConfig, random: Random) -> None:
        self.config = config
        self._settings: dict[tuple[str, str | None], Any] = {}
        self.context = Context(config, random, Fib(self._read_settings("fib", None)), self._read_settings)
        self.engine = sections.engine_class(config.protocol)(self.context)
        self._engines: list[Engine] = [self.engine]
        if any(sections.is_switched_on(config, "bfd", interface) for interface in config.interfaces):
            self._engines.insert(0, sections.engine_class("bfd")(self.context))
            self.context.liveness = cast(Liveness, self._engines[0])
        self._engine_of = {channel: engine for engine in self._engines for channel in engine.channels}
        self.channels = tuple(self._engine_of)
        self._dampeners: dict[int, Dampener | None] = {}
        self._started = self._stopping = False

    def _read_settings(self, section: str, interface: InterfaceConfig | None) -> Any:
        """None for a section that is switched off."""
        own = interface if interface and section in interface.settings else None
        key = (section, own.name if own else None)
        if key not in self._settings:
            off = section in ("bfd", "dampening") and not sections.is_switched_on(self.config, section, own)
            self._settings[key] = None if off else sections.read_settings(self.config, section, own)
        return self._settings[key]

    def start(
        self,
        now: float,
        interfaces: Iterable[Interface],
        inherited: Iterable[RouteChange] = (),
        saved: Row | None = None,
    ) -> None:
        """`inherited` are the routes that an earlier process left; `saved` is its `saved_state`."""
        self.context.clock.now = now
        self._started = True
        for engine in self._engines[:-1]:
            engine.start(None)
        self.context.fib.inherit(inherited)
        self.engine.start(saved)
        for interface in interfaces:
            self.interface_changed(now, interface)

    def interface_changed(self, now: float, interface: Interface) -> None:
        self.context.clock.now = now
        if interface.index not in self._dampeners:
            settings = self._read_settings("dampening", interface.config)
            self._dampeners[interface.index] = settings and Dampener(self.context, settings, self._present)
        dampener = self._dampeners[interface.index]
        if dampener:
            dampener.interface_changed(interface)
        else:
            self._present(interface)

    def _present(self, new: Interface) -> None:
        old = self.context.interfaces.get(new.index)
        if new == old:
            return
        self.context.interfaces[new.index] = new
        if old and old.up != new.up:
            self.context.note("carrier", interface=new.name, up=new.up)
        for engine in reversed(self._engines):
            engine.interface_changed(old, new)

    def set_externals(self, now: float, announced: bool) -> None:
        """Announce or withdraw all the configured externals. It may come before `start`."""
        self.context.clock.now = now
        externals = self.config.externals if announced else ()
        changed, self.context.externals = externals != self.context.externals, externals
        if changed and self._started and not self._stopping:
            self.engine.externals_changed()

    def restart_periods(self, now: float) -> None:
        """Send the next hellos or regular updates now, and count their periods from here."""
        self.context.clock.now = now
        self.context.clock.hurry_periodic()

    def is_urgent(self, packet: Packet) -> bool:
        return self._engine_of[packet.channel].is_urgent(packet)

    def receive(self, now: float, packet: Packet, more_waiting: bool = False) -> None:
        """After packets with `more_waiting`, and before any other call, the driver calls `caught_up`."""
        context = self.context
        context.clock.now = now
        context.more_waiting = more_waiting
        context.counters["received"] += 1
        interface = context.interfaces.get(packet.interface)
        if interface is None or not interface.speaks:
            context.drop("interface_not_speaking")
            return
        try:
            self._engine_of[packet.channel].receive(packet)
        except MalformedPacket as error:
            context.drop(error.reason)

    def caught_up(self, now: float) -> None:
        self.context.clock.now = now
        self.context.more_waiting = False
        self.engine.caught_up()

    def data_sent(self, now: float, interface: int) -> None:
        self.context.clock.now = now
        self.engine.data_sent(interface)

    def counters_read(self, now: float, counters: Mapping[int, LinkCounters]) -> None:
        self.context.clock.now = now
        self.engine.counters_read(counters)

    def sent_late(self, now: float, by: float) -> None:
        self.context.clock.now = now
        if self.context.liveness:
            self.context.liveness.sent_late(by)

    def next_deadline(self) -> float:
        return self.context.clock.next_deadline()

    def expire(self, now: float, due_by: float | None = None) -> None:
        """A driver that has read its packets only up to an earlier time gives that as `due_by`."""
        self.context.clock.now = now
        self.context.clock.expire(due_by)

    def stop(self, now: float, restart: bool = False) -> None:
        self.context.clock.now = now
        self._stopping = True
        for engine in reversed(self._engines):
            engine.stop(restart)

    @property
    def finished(self) -> bool:
        """Stopped and done: take the outputs once more, then let it go."""
        return self._stopping and all(engine.finished for engine in self._engines)

    def saved_state(self) -> Row | None:
        return self.engine.saved_state()

    def take_outputs(self) -> list[Output]:
        context = self.context
        outputs, context.outputs = context.outputs, []
        if self._stopping and self.finished and self.saved_state() is None:
            context.fib.withdraw_all()
        if context.fib.pending and (changes := context.fib.take_changes()):
            outputs.append(Note("computed", {"routes": len(changes)}))
            outputs.extend(changes)
        if context.fib.selected:
            outputs.extend(context.fib.take_selected())
        return outputs

    def show(self, now: float, topic: str) -> list[Row] | None:
        """None if no engine has the topic."""
        self.context.clock.now = now
        if topic == "counters":
            return [{"counter": name, "value": n} for name, n in sorted(self.context.counters.items())]
        tables = (engine.show(topic) for engine in reversed(self._engines))
        return next((table for table in tables if table is not None), None)
