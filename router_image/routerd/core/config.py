"""One router's configuration, as the harness hands it over and as the daemon's file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from routerd.core.address import Family, Prefix
from routerd.core.settings import Between, DottedId, Duration, Rate, WrittenAddress

ProtocolName = Literal["rip", "ospf", "eigrp", "dopt"]
Profile = Literal["default", "fast", "subsecond"]
NetworkType = Literal["point-to-point", "broadcast", "nbma"]
TypeOfService = Literal["delay", "throughput", "reliability"]
# RFC 1349's marking, which is also OSPF's code (RFC 2328 12.3). Its bit for monetary cost is now ECN's.
TOS_BYTES: dict[TypeOfService, int] = {"delay": 0x10, "throughput": 0x08, "reliability": 0x04}


@dataclass(frozen=True)
class TosCost:
    """OSPF's cost for each type of service. None: the normal cost."""

    delay: Annotated[int | None, Between(1, 65535)] = None
    throughput: Annotated[int | None, Between(1, 65535)] = None
    reliability: Annotated[int | None, Between(1, 65535)] = None

    def given(self) -> dict[TypeOfService, int]:
        return {name: cost for name in TOS_BYTES if (cost := getattr(self, name))}


@dataclass(frozen=True)
class InterfaceConfig:
    name: str
    # OSPF's cost, RIP's and dopt's hops, EIGRP's delay in tens of microseconds. None: the protocol's default.
    cost: Annotated[int | None, Between(1, 65535)] = None
    speed: Annotated[Rate, Between(1, 1e13)] = 1e9  # nominal, in bit/s; metrics and pacing derive from it
    delay: Duration = 0.0  # nominal, one way
    area: DottedId = 0
    network: NetworkType = "point-to-point"
    priority: Annotated[int, Between(0, 255)] = 1
    passive: bool = False  # advertised, but no routing packet is sent or accepted
    neighbors: tuple[WrittenAddress, ...] = ()  # on an NBMA network
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)  # by section, as written
    tos_cost: TosCost | None = None


@dataclass(frozen=True)
class External:
    """A prefix from outside the protocol, which this router announces."""

    prefix: Prefix
    metric: Annotated[int | None, Between(0, 0xFFFFFE)] = None
    type: Literal[1, 2] = 2
    tag: Annotated[int, Between(0, 0xFFFFFFFF)] = 0
    forwarding: WrittenAddress | None = None


@dataclass(frozen=True)
class RouterConfig:
    router_id: DottedId
    protocol: ProtocolName
    interfaces: tuple[InterfaceConfig, ...]  # `lo` among them; any other interface is ignored
    family: Family = "ipv6"
    profile: Profile = "default"
    externals: tuple[External, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)  # by section, as written
    types_of_service: tuple[
        TypeOfService, ...
    ] = ()  # each has a table; the same in every router that has any
