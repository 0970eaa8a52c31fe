"""What the engine tells the route computation of its areas, and what it is told in return."""

from typing import NamedTuple, Protocol

from routerd.core.address import Address, Prefix
from routerd.ospf.lsa_body import BoundaryBody, SummaryBody

BACKBONE = 0

Destination = Prefix | int  # a network, or an AS boundary router's ID


class AddressRange(NamedTuple):
    prefix: Prefix
    advertise: bool = True
    cost: int | None = None  # None: that of its dearest network


class AreaPolicy(NamedTuple):
    stub: bool = False
    summaries: bool = True  # False makes a stub area totally stubby
    default_cost: int = 1
    ranges: tuple[AddressRange, ...] = ()
    virtual_neighbors: tuple[int, ...] = ()  # the far ends of virtual links that cross this area


class VirtualPath(NamedTuple):
    cost: int
    interface: int  # the first hop's
    address: Address  # the far end's


class Listener(Protocol):
    """Called at the end of a computation, for changes only. It may call back into `Routing`."""

    def summary_changed(
        self, area: int, destination: Destination, body: SummaryBody | BoundaryBody | None
    ) -> None:
        """Originate this summary into `area`, or flush it if `body` is None."""

    def virtual_path_changed(self, transit_area: int, neighbor: int, path: VirtualPath | None) -> None:
        """None: the far end is out of reach."""
