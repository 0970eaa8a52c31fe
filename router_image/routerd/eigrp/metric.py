"""Vector metrics and the composite (RFC 7868 5.6). Inside the router, delay is in picoseconds and
bandwidth in kbit/s, whichever format carried them."""

from __future__ import annotations

from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.config import External
from routerd.core.interface import Interface
from routerd.eigrp.packet import (
    CANDIDATE_DEFAULT,
    CLASSIC_UNREACHABLE,
    WIDE_UNREACHABLE,
    Exterior,
    RouteTlv,
    Vector,
)
from routerd.eigrp.settings import Settings

# A distance orders paths in one integer: internal before external (5.4.1), then the composite, then a
# byte that holds the hop count if the K-values let a hop add nothing to the composite.
_EXTERNAL = 1 << 100
INFINITY = 1 << 101

_TEN_MICROSECONDS = 10**7  # in picoseconds
_REFERENCE_BANDWIDTH = 10**7
_UNLIMITED_BANDWIDTH = WIDE_UNREACHABLE - 1
_LOOPBACK_BANDWIDTH, _LOOPBACK_DELAY = 8_000_000, 500  # Cisco's
_STATIC = 3  # RFC 7868 6.2

# RFC 7868 5.6.1.2, in kbit/s and tens of microseconds.
_DELAY_AT_SPEED = {9: 50_000, 16_000: 63, 45_045: 2000}
_DELAY_FROM_SPEED = ((1_000_000, 1), (100_000, 10), (10_000, 100), (0, 2000))


class Origin(NamedTuple):
    """What travels with a route unchanged."""

    router_id: int = 0
    exterior: Exterior | None = None
    flags: int = 0
    tag: int = 0
    priority: int = 0
    attributes: bytes = b""


class Advert(NamedTuple):
    """What a router says of a destination."""

    vector: Vector
    origin: Origin
    reachable: bool = True

    def withdrawn(self) -> Advert:
        return Advert(self.vector, self.origin, False)


def composite_of(distance: int) -> int | None:
    return None if distance == INFINITY else distance % _EXTERNAL >> 8


def _default_delay(kilobits: int, wide: bool) -> int:
    if wide and kilobits > 1_000_000:
        return 10**13 // kilobits
    usual = next(delay for speed, delay in _DELAY_FROM_SPEED if kilobits >= speed)
    return _DELAY_AT_SPEED.get(kilobits, usual) * _TEN_MICROSECONDS


def interface_vector(interface: Interface, settings: Settings) -> Vector:
    config = interface.config
    if interface.loopback:
        bandwidth, delay = _LOOPBACK_BANDWIDTH, _LOOPBACK_DELAY * _TEN_MICROSECONDS
    else:
        bandwidth = max(int(config.speed // 1000), 1)
        delay = _default_delay(bandwidth, settings.metric == "wide")
    if config.cost is not None:
        delay = config.cost * _TEN_MICROSECONDS
    return Vector(delay, bandwidth, 0, min(interface.mtu, 0xFFFFFF), settings.reliability, settings.load)


def external_advert(external: External, router_id: int) -> Advert:
    metric = external.metric or 0
    vector = Vector(metric * _TEN_MICROSECONDS, _LOOPBACK_BANDWIDTH, 0, 1500, 255, 1)
    return Advert(vector, Origin(router_id, Exterior(router_id, 0, external.tag, metric, 0, _STATIC, 0)))


def extend(advert: Advert, link: Vector) -> Advert:
    """RFC 7868 5.6.2.1: the path that starts with `link`."""
    delay, bandwidth, hops, mtu, reliability, load = advert.vector
    vector = Vector(
        delay + link.delay,
        min(bandwidth, link.bandwidth),
        hops + 1,
        min(mtu, link.mtu),
        min(reliability, link.reliability),
        max(load, link.load),
    )
    return Advert(vector, advert.origin)


class Formula:
    """Turns a vector metric into a distance, by one router's K-values."""

    def __init__(self, settings: Settings) -> None:
        self._k_values = settings.k_values
        self._wide = settings.metric == "wide"
        self._max_hops = settings.max_hops
        self._variance = settings.variance
        _, _, k3, k4, k5 = settings.k_values
        # DUAL needs every hop to add distance.
        self._counts_hops = k3 == 0 or 0 < 256 * k3 * k5 < 255 + k4

    def distance(self, advert: Advert) -> int:
        delay, bandwidth, hops, _, reliability, load = advert.vector
        if hops > self._max_hops or delay >= WIDE_UNREACHABLE:
            return INFINITY
        k1, k2, k3, k4, k5 = self._k_values
        if self._wide:  # 5.6.2.3, 5.6.2.4
            throughput, latency = _REFERENCE_BANDWIDTH * 65536 // bandwidth, delay * 65536 // 10**6
        else:  # 5.6.1.1
            throughput, latency = _scaled_bandwidth(bandwidth), _scaled_delay(delay)
        composite = k1 * throughput + k2 * throughput // (256 - load) + k3 * latency
        if k5:
            composite = composite * k5 // max(reliability + k4, 1)
        if not self._wide and composite >= CLASSIC_UNREACHABLE:
            return INFINITY
        distance = composite << 8 | (hops if self._counts_hops else 0)
        return distance + _EXTERNAL if advert.origin.exterior else distance

    def longest_shared(self, best: int) -> int:
        """The greatest distance that carries traffic beside `best`."""
        return best + best % _EXTERNAL * (self._variance - 1)


def _scaled_bandwidth(kilobits: int) -> int:
    return _REFERENCE_BANDWIDTH // kilobits * 256


def _scaled_delay(picoseconds: int) -> int:
    return -(-picoseconds * 256 // _TEN_MICROSECONDS)


def from_wire(tlv: RouteTlv) -> Advert:
    delay, bandwidth, hops, mtu, reliability, load = tlv.vector
    if not tlv.wide:
        delay = delay * _TEN_MICROSECONDS // 256
        bandwidth = _REFERENCE_BANDWIDTH * 256 // bandwidth if bandwidth else _UNLIMITED_BANDWIDTH
    flags = tlv.flags & CANDIDATE_DEFAULT
    origin = Origin(tlv.router_id, tlv.exterior, flags, tlv.tag, tlv.priority, tlv.attributes)
    return Advert(Vector(delay, bandwidth or 1, hops, mtu, reliability, load), origin, tlv.reachable)


def to_wire(prefix: Prefix, advert: Advert, wide: bool, flags: int = 0) -> RouteTlv:
    (delay, bandwidth, hops, mtu, reliability, load), origin, reachable = advert
    if wide:
        delay = delay if reachable else WIDE_UNREACHABLE
    else:
        delay = min(_scaled_delay(delay), CLASSIC_UNREACHABLE) if reachable else CLASSIC_UNREACHABLE
        bandwidth = _scaled_bandwidth(bandwidth)
    return RouteTlv(
        wide,
        (prefix,),
        bytes(len(prefix.network)),
        Vector(delay, bandwidth, hops, mtu, reliability, load),
        flags | origin.flags,
        origin.exterior,
        origin.tag,
        origin.router_id,
        origin.attributes,
        origin.priority,
    )
