"""A router or a host as its lab describes it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from routebench.errors import InputError
from routebench.model.document import Where
from routerd.core.address import Address, Family, InterfaceAddress, Prefix, is_link_local

OWN = "own"  # as a plan's protocol, and as the driver of its routers
Program = Literal["frr", "bird", "static"]
FAMILIES: tuple[Family, ...] = ("ipv4", "ipv6")
_HELLOS_A_HOLD_TIME = {"ospf": 4, "ospf6": 4, "babel": 4, "rip": 6, "ripng": 6, "isis": 10, "openfabric": 10}


def family_of(address: Address) -> Family:
    return "ipv4" if len(address) == 4 else "ipv6"


class Line(NamedTuple):
    where: Where
    text: str


class Hop(NamedTuple):
    gateway: Address | None = None
    interface: str | None = None
    weight: int = 1
    onlink: bool = False


class RouteChange(NamedTuple):
    where: Where
    action: str  # add, replace, append or del
    prefix: Prefix
    hops: tuple[Hop, ...]
    kind: str = "unicast"  # or blackhole, unreachable, prohibit
    metric: int | None = None
    source: Address | None = None


class Sysctl(NamedTuple):
    where: Where
    path: str  # under /proc/sys/net
    value: str


@dataclass
class Interface:
    where: Where  # of its first mention
    addresses: list[InterfaceAddress] = field(default_factory=list)
    dummy: bool = False  # on no link
    enabled: bool = True
    mtu: int | None = None
    mac: bytes | None = None


@dataclass
class OwnNode:
    """Filled in while its files are read, and not changed once it is in a plan."""

    name: str
    program: Program = "static"
    is_host: bool = False
    interfaces: dict[str, Interface] = field(default_factory=dict)
    routes: list[RouteChange] = field(default_factory=list)
    sysctls: list[Sysctl] = field(default_factory=list)
    forwarding: dict[Family, bool] = field(default_factory=dict)  # where the lab says
    daemons: tuple[str, ...] = ()  # FRR's, in the order of their start
    protocols: tuple[str, ...] = ()  # as its configuration names them
    as_numbers: set[str] = field(default_factory=set)  # of its BGP, as written
    configuration: list[Line] = field(default_factory=list, repr=False)
    secrets: set[str] = field(default_factory=set, repr=False)
    hold_s: float = 0.0  # the longest that a neighbour may be silent, as far as the files show
    period_s: float = 0.0  # between its hellos, likewise
    start_s: float = 0.0  # how long its protocols may wait before they first route
    files: list[str] = field(default_factory=list)
    left_out: list[tuple[Where, str]] = field(default_factory=list)

    def interface(self, name: str, where: Where) -> Interface:
        return self.interfaces.setdefault(name, Interface(where))

    def add_address(self, name: str, address: InterfaceAddress, where: Where) -> None:
        addresses = self.interface(name, where).addresses
        if all(each.address != address.address for each in addresses):
            addresses.append(address)

    def addresses(self) -> list[tuple[str, InterfaceAddress]]:
        """Those that can be routed to, each with its interface; the loopback's come first."""
        ordered = sorted(self.interfaces.items(), key=lambda item: (item[0] != "lo", not item[1].dummy))
        return [
            (name, each)
            for name, interface in ordered
            for each in interface.addresses
            if interface.enabled and not is_link_local(each.address)
        ]

    def address(self, family: Family) -> Address | None:
        """The one that stands for the node: probes and `ping` go to it."""
        return next((each.address for _, each in self.addresses() if family_of(each.address) == family), None)

    def forwards(self, family: Family) -> bool:
        return self.forwarding.get(family, not self.is_host)

    def speaks(self, protocol: str, hold_s: float, start_s: float) -> None:
        self.hold_s, self.start_s = max(self.hold_s, hold_s), max(self.start_s, start_s)
        self.period_s = max(self.period_s, hold_s / _HELLOS_A_HOLD_TIME.get(protocol, 3))

    def leave_out(self, where: Where, what: str) -> None:
        self.left_out.append((where, what))

    def needs(self, where: Where, feature: str) -> InputError:
        return where.error(
            f"{self.name} needs {feature}, which routebench does not build; "
            "take that out of the lab, or run the lab's shape alone, without its configurations"
        )
