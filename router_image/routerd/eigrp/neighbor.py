"""One adjacency: what is on its way to the neighbour, and what it has still to be told."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from routerd.core.address import Address, Prefix
from routerd.core.timers import Clock
from routerd.eigrp.metric import Advert
from routerd.eigrp.packet import Opcode, Software

if TYPE_CHECKING:
    from routerd.eigrp.interface import Link

MIN_RTO, MAX_RTO = 0.2, 5.0


class Reliable(NamedTuple):
    """A sequenced packet, less the fields that each transmission fills in."""

    opcode: Opcode
    flags: int
    sequence: int
    body: bytes


class Neighbor:
    def __init__(
        self, link: Link, address: Address, clock: Clock, expire: Callable[[Neighbor], None]
    ) -> None:
        self.link = link
        self.address = address
        self.up = False  # RFC 7868 5.3.5: pending until each end has the other's INIT
        self.since = clock.now
        self.hold = 0
        self.hold_timer = clock.timer(lambda: expire(self))
        self.stub = False
        self.software: Software | None = None
        self.wide = False
        self.plain_hello: bytes | None = None  # the last hello, if the same again can only mean "still here"

        self.received = 0  # the last sequence number accepted; 0 before its INIT
        self.received_fingerprint: object = None  # what that packet was about
        self.ack_due = False
        self.conditional: int | None = None  # in CR mode: the multicast that was announced, or 0 for any

        self.queue: deque[Reliable] = deque()  # only the first is in flight
        self.sent_at: float | None = None
        self.retransmit_at = 0.0
        self.retries = 0
        self.srtt: float | None = None
        self.rto = MIN_RTO

        # A packet is filled in only when it can leave, so it carries the latest state of each route.
        self.updates: dict[Prefix, None] = {}
        self.queries: dict[Prefix, None] = {}
        self.sia_queries: dict[Prefix, None] = {}
        self.replies: dict[Prefix, Advert] = {}  # with what the query said
        self.sia_replies: dict[Prefix, Advert] = {}
        self.owed_end_of_table = False
        self.told: dict[Prefix, Advert] = {}
        self.has_queried: dict[Prefix, None] = {}
        self.too_far: dict[Prefix, tuple[Advert, Address]] = {}  # offers that a cheaper link may make usable

    @property
    def misreads_poison(self) -> bool:
        """FRR's eigrpd drops a good route when another neighbour poisons it. Its hello has the classic TLV
        version, and a release between ours and IOS 12. A wrong guess only saves a packet."""
        software = self.software
        return software is not None and software.tlv_version < (2, 0) and 1 < software.release[0] < 12

    def measure(self, round_trip: float) -> None:
        self.srtt = round_trip if self.srtt is None else 0.8 * self.srtt + 0.2 * round_trip

    def first_timeout(self, pacing: float) -> float:
        """Cisco's rule; the RFC gives only the ceiling."""
        return min(max(6 * max(self.srtt or 0.0, pacing), MIN_RTO), MAX_RTO)
