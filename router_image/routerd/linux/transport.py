"""The seam between the event loop and whatever carries one channel's packets."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Protocol

from routerd.core.address import Family
from routerd.core.interface import Interface
from routerd.core.messages import Channel, DataHeader, Packet
from routerd.router import Router

LATE = 0.001  # real seconds; a timer that fires later is reported


class Loop(Protocol):
    """The event loop, as a transport sees it."""

    router: Router
    family: Family
    speedup: float
    counters: Counter[str]

    def watch(self, fd: int, on_readable: Callable[[], object]) -> None:
        """Level-triggered. `on_readable` takes a bounded amount, and never blocks."""

    def unwatch(self, fd: int) -> None: ...

    def deliver(self, packet: Packet) -> None:
        """Queue a received packet for the router."""

    def data_sent(self, interface: int) -> None:
        """Tell the router that data has left with this interface's `DataHeader`."""


class OffloadLoop(Loop, Protocol):
    """What offload.py needs besides."""

    def now(self) -> float: ...

    def count_unsent(self, error_number: int) -> None: ...

    def repeater_was_late(self, late: float) -> None: ...

    def give_up(self, reason: str) -> None: ...


class Transport(ABC):
    """Made while the daemon loads. What it delivers before the protocol is released is thrown away."""

    def __init__(self, loop: Loop, channel: Channel) -> None:
        self.loop = loop
        self.channel = channel

    @abstractmethod
    def interface_changed(self, interface: Interface) -> None:
        """For each interface that is neither passive nor a loopback, up or not, before the router hears."""

    @abstractmethod
    def interface_removed(self, index: int) -> None: ...

    @abstractmethod
    def send(self, packet: Packet) -> None:
        """Never blocks. An `OSError` is counted as a drop."""

    def set_data_header(self, change: DataHeader) -> None:
        raise TypeError(f"channel {self.channel.name} cannot ride on data")

    @abstractmethod
    def close(self) -> None: ...
