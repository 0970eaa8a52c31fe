"""What passes between the engines and their driver."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Literal, NamedTuple

from routerd.core.address import Address, Prefix

UDP = 17


@dataclass(frozen=True, eq=False)
class Channel:
    """A kind of packet that an engine sends and receives. Define each once: they compare by identity."""

    name: str
    ip_protocol: int
    port: int = 0  # for UDP: where it listens
    groups: tuple[Address, ...] = ()  # of both families; the driver joins the router's on each interface


@dataclass(slots=True)
class Packet:
    """`payload` is what follows the IP header, or the UDP header. Its checksum is the engine's job."""

    channel: Channel
    interface: int
    source: Address
    destination: Address  # a unicast address that is not on the link is routed by the forwarding table
    payload: bytes
    hop_limit: int = 1
    source_port: int = 0  # 0: the channel's port
    destination_port: int = 0  # 0: the channel's port
    via: Address | None = None  # hand it to this neighbour whatever the destination (BFD echo)
    urgent: bool = False  # sent ahead of, and once received handled ahead of, the rest (RFC 4222)
    ridden: bool = False  # received: it is a header taken off a data packet (dopt)
    arrived: float = inf  # received: when, if it was left waiting as `Offload.expected`


class NextHop(NamedTuple):
    interface: int  # negative for a repair tunnel
    gateway: Address

    @classmethod
    def tunnel(cls, endpoint: Address, release: int = 0) -> "NextHop":
        """Carry the packet to the router that has this address. There, `Selector("tunnel", release)` takes
        it, unless `release` is 0."""
        return cls(~release, endpoint)

    @property
    def is_tunnel(self) -> bool:
        return self.interface < 0

    @property
    def release(self) -> int:
        return ~self.interface if self.is_tunnel else 0


TUNNEL_OVERHEAD = {4: 36, 16: 56}  # bytes of IP, UDP and VXLAN-GPE, by the size of an address
DISCARD = NextHop(0, b"")  # as a route's only next hop: drop the packets, as for an area range


MOST_WEIGHT = 256  # Linux's


class _WeightedHops(tuple[NextHop, ...]):
    """Passes wherever next hops do, and differs from the same hops with other weights."""

    weights: tuple[int, ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _WeightedHops) and self.weights == other.weights and super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, self.weights))


def weighted(hops: Sequence[NextHop], weights: Sequence[int]) -> tuple[NextHop, ...]:
    """Next hops that share the streams in proportion to their weights, each from 1 to `MOST_WEIGHT`."""
    if len(set(weights)) < 2:
        return tuple(hops)
    made = _WeightedHops(hops)
    made.weights = tuple(weights)
    return made


def weights_of(hops: tuple[NextHop, ...]) -> tuple[int, ...]:
    """Empty where they share equally."""
    return hops.weights if type(hops) is _WeightedHops else ()


def only_hops(hops: tuple[NextHop, ...], keep: Callable[[NextHop], bool]) -> tuple[NextHop, ...]:
    """Those that are kept keep their weights."""
    weights = [weight for hop, weight in zip(hops, weights_of(hops), strict=False) if keep(hop)]
    return weighted([hop for hop in hops if keep(hop)], weights)


def tunnel_mtu(link_mtus: Iterable[int], address_size: int) -> int:
    """The largest packet that a router puts into a tunnel. Below 1280 bytes a device would lose IPv6."""
    return max(
        min(link_mtus, default=1500) - TUNNEL_OVERHEAD[address_size], 1280 if address_size == 16 else 68
    )


class RouteChange(NamedTuple):
    prefix: Prefix
    next_hops: tuple[NextHop, ...]  # sorted, and perhaps `weighted`; empty withdraws the route


SelectedBy = Literal["tunnel", "tos", "interface"]


class Selector(NamedTuple):
    """The packets that a table beside the main one is for: those that left a tunnel with this release, bear
    this type-of-service byte, or came in by this interface. The tables are tried in that order, and the main
    one last. The first with any route for the packet decides, however short its prefix."""

    by: SelectedBy
    value: int


class SelectedRoutes(NamedTuple):
    selector: Selector
    changes: list[RouteChange]


class DataHeader(NamedTuple):
    """From now on, data that leaves `interface` carries `header` (dopt). None ends that."""

    interface: int
    header: bytes | None


class Offload(NamedTuple):
    """What the driver does for a BFD session until told otherwise. Only where `Context.offloads`."""

    interface: int
    session: int
    packet: Packet | None = None  # send this again and again, with the jitter of RFC 5880 6.8.7
    interval: float = 0.0
    multiplier: int = 0
    last_sent: float = -inf  # by the session itself
    expected: bytes | None = None  # a received payload that may be left waiting until a timer is due


class CountersWanted:
    """The driver answers with `Router.counters_read`."""


class LinkCounters(NamedTuple):
    """An interface's totals. Bytes are those of Ethernet frames."""

    received_bytes: int
    sent_bytes: int
    sent_packets: int
    dropped_packets: int  # by its full queue, and so not among those sent


class Note(NamedTuple):
    """Something that happened in the router, for the timeline. The driver adds the time.

    The analysis knows `neighbor_up` and `neighbor_down` (interface, neighbor, and `reason` when down),
    `carrier` (interface, up), `heard` (news that awaits a computation), `spf` (one computation; `kind`),
    `computed` (routes are ready to install) and `mismatch` (interface, neighbor, what, ours, theirs).
    """

    name: str
    fields: dict[str, Any]  # JSON values


Output = Packet | RouteChange | SelectedRoutes | DataHeader | Offload | CountersWanted | Note


class MalformedPacket(ValueError):
    """The peer's fault. `reason` is one of a fixed set of short names, since each has a counter."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
