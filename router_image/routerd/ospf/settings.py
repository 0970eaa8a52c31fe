"""The `ospf` section. The defaults are the RFC's, with every convergence technique off."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from routerd.core.address import Prefix, address_size
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.keys import Key
from routerd.core.settings import (
    PER_INTERFACE,
    Between,
    DottedId,
    Duration,
    Rate,
    SettingError,
    Share,
    Written,
)
from routerd.ospf.routing import settings as routing

BACKBONE = 0
LINK_LOAD_TYPE = 164  # of optimized multipath, which was given none: an opaque type, or a function code
MOST_INTERFACES = 2000  # in one area: the router-LSA that lists them must fit one IP packet
_PLACE = ("settings", "ospf")
_LONGEST_SECRET = {"simple": 8, "md5": 16}
_GRACE_OPAQUE_TYPE = 3
_LAST_KNOWN_FUNCTION_CODE = 11

Delay = Annotated[Duration, Between(0, 600)]


@dataclass(frozen=True)
class AreaRange:
    prefix: Prefix
    advertise: bool = True
    cost: Annotated[int | None, Between(0, 0xFFFFFE)] = None  # None: that of the farthest network in it


@dataclass(frozen=True)
class AreaSettings:
    """A router with no interface in the area ignores these, so a whole lab can share them."""

    id: DottedId
    type: Literal["normal", "stub", "totally-stubby"] = "normal"
    default_cost: Annotated[int, Between(0, 0xFFFFFE)] = 1
    ranges: tuple[AreaRange, ...] = ()

    def __post_init__(self) -> None:
        if self.id == BACKBONE and self.stub:
            raise SettingError(("type",), "the backbone cannot be a stub area; use another area")

    @property
    def stub(self) -> bool:
        return self.type != "normal"


@dataclass(frozen=True)
class VirtualLink:
    """It takes the router's timers and keys."""

    area: DottedId  # the transit area
    neighbor: DottedId  # the router ID of the far end


@dataclass(frozen=True)
class LsaThrottle:
    """The first change waits `start`. Each further one waits `hold`, which doubles up to `max`."""

    start: Delay = 0.0
    hold: Delay = 5.0
    max: Delay = 5.0

    def __post_init__(self) -> None:
        if self.max < self.hold:
            raise SettingError(("max",), f"max is below hold; use {self.hold:g}s or more")


@dataclass(frozen=True)
class DynamicHello:
    """A neighbour that times out doubles the interface's timers, until `tune` passes without another."""

    tune: Annotated[Duration, Between(0.1, 86400)] = 60.0
    max_hello: Annotated[Duration, Between(0.01, 600)] = 10.0


@dataclass(frozen=True)
class RetransmitBackoff:
    """RFC 4222 2 (3)."""

    factor: Annotated[float, Between(1, 16)] = 2.0
    max: Annotated[Duration, Between(0.01, 3600)] = 40.0


@dataclass(frozen=True)
class Congestion:
    """RFC 4222 2 (4), with its example values."""

    high_water: Annotated[int, Between(1, 1_000_000)] = 20
    low_water: Annotated[int, Between(1, 1_000_000)] = 10
    factor: Annotated[float, Between(1.01, 16)] = 2.0
    period: Annotated[Duration, Between(0.01, 600)] = 1.0
    min_gap: Annotated[Duration, Between(0.0001, 60)] = 0.02
    max_gap: Annotated[Duration, Between(0.0001, 60)] = 1.0

    def __post_init__(self) -> None:
        if self.low_water > self.high_water:
            raise SettingError(("low_water",), f"it is above high_water; use {self.high_water} or less")
        if self.min_gap > self.max_gap:
            raise SettingError(("min_gap",), f"it is above max_gap; use {self.max_gap:g}s or less")


@dataclass(frozen=True)
class GracefulRestart:
    enabled: bool = False  # a `restart` is graceful
    period: Annotated[Duration, Between(1, 1800)] = 120.0
    helper: bool = True
    strict_lsa_checking: bool = True  # a helper gives up when the topology changes


def _parse_hex(value: object) -> bytes:
    try:
        data = bytes.fromhex(value) if isinstance(value, str) else None
    except ValueError:
        data = None
    if data is None or len(data) % 4 or len(data) > 1024:
        raise ValueError(f'cannot read {value!r}; write up to 256 words of 4 bytes in hex, like "0a0b0c0d"')
    return data


@dataclass(frozen=True)
class OpaqueLsa:
    """Data to flood. In OSPFv3 `type` is a function code, sent with the U bit."""

    type: Annotated[int, Between(1, 255)]
    data: Annotated[bytes, Written(_parse_hex)]
    scope: Literal["link", "area", "as"] = "area"
    id: Annotated[int, Between(0, 0xFFFFFF)] = 0


@dataclass(frozen=True)
class Settings:
    hello: Annotated[Duration, Between(0.01, 16000), PER_INTERFACE] = 10.0
    dead: Annotated[Duration, Between(0.02, 65535), PER_INTERFACE] = 0.0  # left out: four hellos
    wait: Annotated[Duration, Between(0.01, 65535), PER_INTERFACE] = 0.0  # left out: `dead`
    poll: Annotated[Duration, Between(0.01, 65535), PER_INTERFACE] = 120.0  # for dead NBMA neighbours
    hello_jitter: Annotated[Share, Between(0, 0.5), PER_INTERFACE] = 0.1  # only ever shortens the interval
    immediate_hello: Annotated[bool, PER_INTERFACE] = False  # answer a new neighbour at once
    dynamic_hello: Annotated[DynamicHello | None, PER_INTERFACE] = None
    retransmit: Annotated[Duration, Between(0.01, 3600), PER_INTERFACE] = 5.0
    ack_delay: Annotated[Delay, PER_INTERFACE] = 1.0  # never more than half of `retransmit`
    transmit_delay: Annotated[Duration, Between(1, 600), PER_INTERFACE] = 1.0
    ignore_mtu: Annotated[bool, PER_INTERFACE] = False
    keys: Annotated[tuple[Key, ...], PER_INTERFACE] = ()

    reference_bandwidth: Annotated[Rate, Between(1, 1e15)] = 1e8
    areas: tuple[AreaSettings, ...] = ()
    virtual_links: tuple[VirtualLink, ...] = ()
    opaque_lsas: tuple[OpaqueLsa, ...] = ()

    lsa_throttle: LsaThrottle = LsaThrottle()
    min_ls_arrival: Delay = 1.0
    refresh: Annotated[Duration, Between(5, 2400)] = 1800.0
    flood_pacing: Annotated[Delay, PER_INTERFACE] = 0.0  # least gap between flooded updates
    retransmit_pacing: Annotated[Delay, PER_INTERFACE] = 0.0  # least gap between retransmitted ones
    group_pacing: Annotated[Duration, Between(0, 290)] = 0.0  # refreshes wait this long for each other
    do_not_age: bool = False
    forced_refresh: Annotated[Duration | None, Between(5, 1e7)] = None  # of DoNotAge LSAs; None: never

    prioritize_hellos: bool = False  # and acknowledgements: RFC 4222 2 (1)
    any_packet_is_alive: Annotated[bool, PER_INTERFACE] = False  # RFC 4222 2 (2)
    retransmit_backoff: Annotated[RetransmitBackoff | None, PER_INTERFACE] = None
    congestion: Annotated[Congestion | None, PER_INTERFACE] = None
    max_forming: Annotated[int | None, Between(1, 10_000)] = None  # adjacencies at once: RFC 4222 2 (5)

    graceful_restart: GracefulRestart = GracefulRestart()
    spf: routing.Settings = field(default_factory=routing.Settings)

    multipath: Literal["equal", "optimized"] = "equal"
    multipath_interval: Annotated[Duration, Between(0.05, 600)] = 15.0  # between samples of a link's load
    multipath_margin: Share = 0.5  # how much more than the best a path may cost

    max_neighbors: Annotated[int, Between(1, 4096), PER_INTERFACE] = 255
    max_lsas: Annotated[int, Between(1, 10_000_000)] = 250_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "dead", self.dead or 4 * self.hello)
        object.__setattr__(self, "wait", self.wait or self.dead)
        if self.dead <= self.hello:
            raise SettingError(("dead",), f"dead must be longer than hello; use {4 * self.hello:g}s")
        _refuse_repeats("areas", [area.id for area in self.areas])
        _refuse_repeats("virtual_links", [link.neighbor for link in self.virtual_links])
        _refuse_repeats("opaque_lsas", [(lsa.scope, lsa.type, lsa.id) for lsa in self.opaque_lsas])
        _refuse_repeats("keys", [key.id for key in self.keys])
        self._check_keys()
        if self.multipath == "optimized":
            self._check_repairs_with_multipath()
        for index, link in enumerate(self.virtual_links):
            if link.area == BACKBONE or self.area(link.area).stub:
                problem = "a virtual link cannot cross the backbone or a stub area; name a normal area"
                raise SettingError(("virtual_links", index, "area"), problem)

    def _check_repairs_with_multipath(self) -> None:
        if self.spf.method in ("uturn", "tunnel"):
            problem = "U-turns and tunnels are not built for weighted routes; set spf.repair: lfa, or none"
            raise SettingError(("multipath",), problem)
        if self.spf.local_delay:
            raise SettingError(("multipath",), "its weights would end a repair early; remove spf.local_delay")
        if self.multipath_margin and self.spf.method != "none":
            problem = (
                "a repair may loop where routers use paths that cost more than the best; "
                "set multipath_margin: 0%, or spf.repair: none"
            )
            raise SettingError(("multipath",), problem)

    def _check_keys(self) -> None:
        if len({key.algorithm == "simple" for key in self.keys}) > 1:
            raise SettingError(("keys",), "simple passwords and cryptographic keys cannot mix; use one kind")
        for index, key in enumerate(self.keys):
            longest = _LONGEST_SECRET.get(key.algorithm)
            if longest and len(key.secret.value) > longest:
                problem = f"{key.algorithm} takes at most {longest} bytes; shorten it or use hmac-sha-256"
                raise SettingError(("keys", index, "secret"), problem)

    def area(self, area_id: int) -> AreaSettings:
        return next((area for area in self.areas if area.id == area_id), None) or AreaSettings(area_id)

    def cost(self, interface: InterfaceConfig) -> int:
        if interface.cost is not None:
            return interface.cost
        if interface.name == "lo":
            return 0
        return min(max(int(self.reference_bandwidth / interface.speed), 1), 0xFFFF)


def _refuse_repeats(name: str, identities: list[Any]) -> None:
    for index, identity in enumerate(identities):
        if identity in identities[:index]:
            raise SettingError((name, index), "an earlier entry has the same ID; give each its own")


_FAST: dict[str, Any] = {
    "hello": "1s",
    "poll": "4s",
    "immediate_hello": True,
    "retransmit": "1s",
    "ack_delay": "100ms",
    "lsa_throttle": {"start": "0s", "hold": "0s", "max": "0s"},
    "min_ls_arrival": "0s",
}
PROFILES: dict[str, dict[str, Any]] = {
    "fast": {**_FAST, "spf": routing.PROFILES["fast"]},
    "subsecond": {
        **_FAST,
        "retransmit": "250ms",
        "retransmit_backoff": {"max": "4s"},
        "prioritize_hellos": True,
        "spf": routing.PROFILES["subsecond"],
    },
}


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    settings = settings_of(None)
    if config.router_id == 0:
        raise SettingError(("router_id",), "OSPF cannot use 0.0.0.0; choose another router ID")
    if config.family == "ipv6" and any(settings_of(each).keys for each in (None, *config.interfaces)):
        raise SettingError((*_PLACE, "keys"), "OSPFv3 has no keys of its own; remove them or use family ipv4")
    _check_families(config, settings)
    if config.types_of_service:
        _check_with_types_of_service(settings)
    attached = Counter(interface.area for interface in config.interfaces)
    most = MOST_INTERFACES // (2 if config.types_of_service else 1)  # their metrics may double a link's size
    if max(attached.values(), default=0) > most:
        problem = f"OSPF takes at most {most:,} in one area; spread them over several"
        raise SettingError(("interfaces",), problem)
    for index, link in enumerate(settings.virtual_links):
        if link.area not in attached or link.neighbor == config.router_id:
            problem = (
                "set a virtual link on each of its ends, with their common area and the other's router ID"
            )
            raise SettingError((*_PLACE, "virtual_links", index), problem)
    if config.externals and all(settings.area(area).stub for area in attached):
        raise SettingError(("externals",), "a stub area carries no externals; announce them in a normal area")
    for index, lsa in enumerate(settings.opaque_lsas):
        v2 = config.family == "ipv4"
        reserved = (lsa.type == _GRACE_OPAQUE_TYPE) if v2 else (lsa.type <= _LAST_KNOWN_FUNCTION_CODE)
        if reserved or (lsa.type == LINK_LOAD_TYPE and settings.multipath == "optimized"):
            problem = f"OSPF itself uses type {lsa.type}; use another, from 128 to 255"
            raise SettingError((*_PLACE, "opaque_lsas", index, "type"), problem)


def _check_with_types_of_service(settings: Settings) -> None:
    for key, used, why in (
        ("virtual_links", settings.virtual_links, "a virtual link has no cost by type of service"),
        ("graceful_restart", settings.graceful_restart.enabled, "only the normal routes outlast a restart"),
        (
            "spf",
            settings.spf.method in ("uturn", "tunnel"),
            "U-turns and tunnels follow the normal costs",
        ),
    ):
        if used:
            raise SettingError((*_PLACE, key), f"{why}; turn this off, or remove tos_cost")


def _check_families(config: RouterConfig, settings: Settings) -> None:
    size = address_size(config.family)
    problem = f"this is not {config.family}; write it in the router's family"
    for index, area in enumerate(settings.areas):
        for position, area_range in enumerate(area.ranges):
            if len(area_range.prefix.network) != size:
                raise SettingError((*_PLACE, "areas", index, "ranges", position), problem)
    for index, external in enumerate(config.externals):
        if any(len(address) != size for address in (external.prefix.network, external.forwarding) if address):
            raise SettingError(("externals", index), problem)
