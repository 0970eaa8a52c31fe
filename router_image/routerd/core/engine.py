"""The engine interface. An engine does no I/O and reads no clock: all that it has is its `Context`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from random import Random
from typing import Any, ClassVar, Protocol

from routerd.core.address import Address
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.fib import Fib
from routerd.core.interface import Interface
from routerd.core.messages import Channel, LinkCounters, Note, Output, Packet
from routerd.core.timers import Clock

Row = dict[str, Any]  # one line of a `show` table, in JSON values

_MISMATCHES_REMEMBERED = 1024


class Liveness(Protocol):
    """BFD, as its clients see it."""

    def watch(self, interface: int, neighbor: Address, on_down: Callable[[], object]) -> None:
        """Call `on_down` when a session that was up fails. Watching again only replaces the callback."""

    def unwatch(self, interface: int, neighbor: Address) -> None: ...

    def sent_late(self, by: float) -> None:
        """From the driver: it is, or was, this late with the packets of an `Offload`."""


class Context:
    """What the engines of one router share."""

    def __init__(
        self,
        config: RouterConfig,
        random: Random,
        fib: Fib,
        settings: Callable[[str, InterfaceConfig | None], Any],
    ) -> None:
        self.config = config
        self.externals = config.externals  # those that it announces now
        self.random = random
        self.fib = fib
        self.settings = settings  # a section's `Settings`: the router's, or an interface's
        self.clock = Clock()
        self.interfaces: dict[int, Interface] = {}
        self.liveness: Liveness | None = None
        self.offloads = False  # whether the driver takes an `Offload`; it says so before the start
        self.counters: Counter[str] = Counter()
        self.outputs: list[Output] = []
        self.more_waiting = False  # more packets follow at once, and then `Engine.caught_up`
        self._mismatches: set[tuple[str, str, str]] = set()

    def note(self, name: str, /, **fields: Any) -> None:
        self.outputs.append(Note(name, fields))

    def drop(self, reason: str) -> None:
        """Count a packet that is not acted on."""
        self.counters[f"dropped.{reason}"] += 1

    def mismatch(self, interface: Interface, neighbor: str, what: str, ours: object, theirs: object) -> None:
        """Drop a packet whose sender is configured otherwise, and say so once. Never pass a key."""
        self.drop(f"{what}_mismatch")
        key = (interface.name, neighbor, what)
        if key not in self._mismatches and len(self._mismatches) < _MISMATCHES_REMEMBERED:
            self._mismatches.add(key)
            self.note("mismatch", interface=key[0], neighbor=neighbor, what=what, ours=ours, theirs=theirs)


class Engine(ABC):
    """Appends packets to `context.outputs`, sets routes in `context.fib`, and times by `context.clock`.

    A connected prefix gets no route: the kernel has its own.
    """

    channels: ClassVar[tuple[Channel, ...]]

    def __init__(self, context: Context) -> None:
        self.context = context

    def start(self, saved: Row | None) -> None:
        """Called first, before any interface is known. `saved` is what `saved_state` gave at a restart."""
        self.context.fib.withdraw_inherited()

    @abstractmethod
    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        """An interface appeared, or its state, addresses or configuration changed. One that vanishes goes
        down. `context.interfaces` already holds `new`."""

    def externals_changed(self) -> None:  # noqa: B027
        """`context.externals` has changed. An engine that announces externals follows it."""

    @abstractmethod
    def receive(self, packet: Packet) -> None:
        """The packet's interface `speaks`. Raise `MalformedPacket` to have it counted and dropped."""

    def is_urgent(self, packet: Packet) -> bool:
        """Whether a received packet goes ahead of the others that wait."""
        return False

    def caught_up(self) -> None:  # noqa: B027
        """Do what was put off while `context.more_waiting`."""

    @property
    def puts_liveness_first(self) -> bool:
        """Whether every packet that keeps a neighbour alive is urgent, so that timers may pass the rest."""
        return False

    @property
    def has_alternates(self) -> bool:
        """Whether it mends routes as it hears of a lost carrier, so that the news is worth hurrying."""
        return False

    def counters_read(self, counters: Mapping[int, LinkCounters]) -> None:  # noqa: B027
        """The answer to `CountersWanted`, by interface."""

    @property
    def has_tunnels(self) -> bool:
        """Whether its routes may lead into tunnels, and those of others may end here."""
        return False

    def data_sent(self, interface: int) -> None:  # noqa: B027
        """Data has just left with this interface's `DataHeader`."""

    @abstractmethod
    def stop(self, restart: bool) -> None:
        """Say goodbye. The driver goes on feeding the engine until `finished`."""

    @property
    def finished(self) -> bool:
        """After `stop`: nothing is left to wait for. An engine that lingers bounds that with a timer."""
        return True

    def saved_state(self) -> Row | None:
        """After `stop`: what a graceful restart keeps. Unless it is None, the kernel keeps the routes too."""
        return None

    @abstractmethod
    def show(self, topic: str) -> list[Row] | None:
        """`neighbors`, `routes`, `database`, or a topic of the engine's own. None if it has no such topic."""
