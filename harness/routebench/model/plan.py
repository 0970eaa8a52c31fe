"""One run, fully resolved: all that a backend needs, with no default left to choose.

Times are scenario seconds and rates are bit/s, both before any speed-up. A user's router name appears
only in `name` fields and labels; anything that reaches the kernel or a path uses `RouterPlan.slug`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from routebench.model.description import Description
from routebench.model.own.node import OWN, OwnNode
from routerd.core.address import Address, Family, InterfaceAddress, Prefix
from routerd.core.config import Profile, RouterConfig
from routerd.core.messages import NextHop, Selector

BackendName = Literal["netns", "mininet", "docker", "sim"]
ClockName = Literal["real", "virtual"]
ImplName = str  # a key of implementations.IMPLEMENTATIONS, or the name of a description
LinkAction = Literal["down", "blackhole", "up", "set", "shutdown"]
RouterAction = Literal["fail", "recover", "stop", "start", "restart"]
ExternalsAction = Literal["withdraw", "announce"]

LOOPBACK_INDEX = 1
# With no IPv4 address on a link, FRR gives this gateway the MAC address of the far end.
_UNNUMBERED_GATEWAY = bytes([169, 254, 0, 1])


@dataclass(frozen=True)
class Impairment:
    """What happens to the packets that one end sends."""

    rate: float | None = None  # counts the Ethernet header, as tbf does
    loss: float = 0.0  # a fraction of 1; on a LAN each receiver draws on its own
    delay: float = 0.0
    jitter: float = 0.0  # the delay varies evenly by this much either way; packets keep their order


@dataclass(frozen=True)
class Queue:
    """The queue in front of a rate limit."""

    length: int = 100
    unit: Literal["packets", "bytes"] = "packets"


@dataclass(frozen=True)
class Port:
    """One end of a link."""

    router: str
    link: int  # its place in `Plan.links`; -1 on the way to a station
    name: str  # eth0, eth1, ...
    index: int  # the ifindex: unique in the whole lab, and above 1
    mac: bytes
    address: InterfaceAddress
    link_local: Address | None  # on IPv6
    mtu: int = 1500
    egress: Impairment = Impairment()
    written: tuple[InterfaceAddress, ...] | None = None  # on a node with its own files, in place of `address`

    @property
    def addresses(self) -> tuple[InterfaceAddress, ...]:
        return (self.address,) if self.written is None else self.written


@dataclass(frozen=True)
class LinkPlan:
    id: int  # its place in `Plan.links`
    label: str
    ports: tuple[Port, ...]
    lan: bool  # through a bridge
    queue: Queue = Queue()
    control_priority: bool = False  # routing packets have a class of their own


@dataclass(frozen=True)
class Station:
    """A host behind a router. Its link is never impaired; the router advertises it as a passive interface."""

    gateway: Port  # the router's end
    port: Port  # the station's end


@dataclass(frozen=True)
class RouterPlan:
    name: str
    number: int  # from 1
    impl: ImplName
    start: float
    loopback: Prefix  # a host prefix, on `lo`
    ports: tuple[Port, ...]  # on links; not the station's gateway
    config: RouterConfig  # its interfaces are `lo`, the ports and the station's gateway
    station: Station | None = None
    own: OwnNode | None = (
        None  # if it has its own files. `loopback` is then its first address, on any interface
    )
    description: Description | None = None  # where `impl` is a described daemon
    new_periods: tuple[float, ...] = ()  # when its periodic timers begin afresh; see phase.py

    @property
    def slug(self) -> str:
        """A name that is safe in a path, a command or a configuration."""
        return f"r{self.number}"


@dataclass(frozen=True)
class Flow:
    """UDP from the station behind `source` to the station behind `target`."""

    id: int  # its place in `Plan.flows`
    source: str
    target: str
    rate: float  # of IP packets, headers included
    size: int  # of an IP packet, in bytes
    start: float
    stop: float
    pattern: Literal["even", "poisson"] = "even"
    streams: int = 1  # source ports, which spread over equal-cost paths
    probe: bool = False  # light, and each packet is followed by its sequence number
    tos: int = 0  # the byte that marks its packets

    @property
    def interval(self) -> float:
        return self.size * 8 / self.rate


@dataclass(frozen=True)
class LinkEvent:
    at: float
    action: LinkAction
    target: str  # for people
    links: tuple[int, ...]  # several where the ends name parallel links
    egress: Mapping[int, Impairment] = field(default_factory=dict)  # `set`: whole new values, by port index
    cost: int | None = None  # `set`
    mtus: Mapping[int, int] = field(default_factory=dict)  # `set`: by port index
    end: str | None = None  # only this router's port
    sender: str | None = None  # only what this router sends


@dataclass(frozen=True)
class RouterEvent:
    at: float
    action: RouterAction
    target: str  # the router's name


@dataclass(frozen=True)
class ExternalsEvent:
    at: float
    action: ExternalsAction
    target: str  # the router's name


@dataclass(frozen=True, kw_only=True)
class StretchEvent(LinkEvent):
    """An event among plain routers, as what it makes of the links that are tunnels through them."""

    inner: LinkEvent | RouterEvent  # as written; it acts on `Plan.wired`
    unheard: frozenset[int]  # the indexes of those links' ports whose packets no longer get through


Event = LinkEvent | RouterEvent | ExternalsEvent


class Hop(NamedTuple):
    near: Port
    far: Port


@dataclass(frozen=True)
class Underlay:
    """What is wired up where some routers are plain; see stretches.py."""

    routers: tuple[RouterPlan, ...]  # the plain ones too
    links: tuple[LinkPlan, ...]  # in place of each tunnel, those of its stretch
    events: tuple[Event, ...]
    paths: Mapping[int, tuple[Hop, ...]]  # by the index of a tunnel's port: the way of what it sends


@dataclass(frozen=True)
class Plan:
    scenario: str
    protocol: str  # a key of protocols.PROTOCOLS, or `own`
    impl: str  # for the result's column: one implementation, or those of a mixed lab joined by "+"
    backend: BackendName
    family: Family
    profile: Profile
    seed: int
    duration: float
    quiet_window: float
    routers: tuple[RouterPlan, ...]
    links: tuple[LinkPlan, ...]
    events: tuple[Event, ...] = ()  # by time, with `every` spelled out
    flows: tuple[Flow, ...] = ()
    hosts: tuple[RouterPlan, ...] = ()  # of a lab as written
    underlay: Underlay | None = None
    speedup: float = 1.0
    pcap: bool = False
    static_neighbors: bool = True  # ARP and ND are taken out of the experiment
    keep_awake: bool = False
    clock: ClockName = "real"
    swept: Mapping[str, Any] = field(default_factory=dict)  # key -> value, as written
    resolved: Mapping[str, Any] = field(default_factory=dict)  # this run as a scenario; JSON, no secrets
    warnings: tuple[str, ...] = ()
    allow_commands: bool = False  # the user lets descriptions run their programs; no file can set it
    obstacles: tuple[str, ...] = ()  # why routing or delivery cannot work, where the scenario shows it

    @cached_property
    def router(self) -> dict[str, RouterPlan]:
        """And the hosts."""
        return {router.name: router for router in (*self.routers, *self.hosts)}

    @property
    def wired(self) -> Plan:
        """The lab with its plain routers, and without the tunnels through them."""
        if not (under := self.underlay):
            return self
        return replace(self, routers=under.routers, links=under.links, events=under.events, underlay=None)

    @property
    def is_own(self) -> bool:
        """Whether it is a lab as written: some node has its own files."""
        return self.protocol == OWN

    @cached_property
    def port(self) -> dict[int, Port]:
        """The ports on links, by index."""
        return {port.index: port for link in self.links for port in link.ports}

    @cached_property
    def has_link_locals(self) -> bool:
        """Whether the links carry IPv6, as they do for Babel even where it routes IPv4."""
        return self.family == "ipv6" or any(port.link_local for port in self.port.values())

    @cached_property
    def _ports_by_address(self) -> dict[tuple[int, Address], Port]:
        return {
            (port.link, address): port
            for port in self.port.values()
            for address in (*(each.address for each in port.addresses), port.link_local)
            if address
        }

    def branch(self, hop: NextHop) -> tuple[int | None, str | None]:
        """A next hop as the timeline writes it: its link and router. A tunnel has no link."""
        if hop.is_tunnel:
            owners = (router.name for router in self.routers if router.loopback.network == hop.gateway)
            return None, next(owners, None)
        far = self.neighbor(hop.interface, hop.gateway)
        return (far.link, far.router) if far else (None, None)

    def selected_by(self, selector: Selector) -> tuple[str, int]:
        """A selector as the timeline writes it."""
        return ("link", self.port[selector.value].link) if selector.by == "interface" else selector

    def neighbor(self, index: int, gateway: Address) -> Port | None:
        """The port that has the address `gateway` on the link of port `index`."""
        port = self.port.get(index)
        if port and gateway == _UNNUMBERED_GATEWAY and not self.links[port.link].lan:
            return next(end for end in self.links[port.link].ports if end.index != index)
        return self._ports_by_address.get((port.link, gateway)) if port else None
