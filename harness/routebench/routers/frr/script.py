"""The commands that configure one FRR router, and the parts that its protocols share."""

from collections import defaultdict
from collections.abc import Iterable

from routebench.model.plan import RouterPlan
from routebench.routers.peer.translation import Translation
from routerd.bfd.settings import Settings as BfdSettings
from routerd.core.address import format_address
from routerd.core.config import External, InterfaceConfig
from routerd.core.keys import Key

_IPV6_DAEMONS = {"rip": "ripngd", "ospf": "ospf6d"}  # the others serve both families
ROUTE_MAP = "externals"


def block(header: str, lines: Iterable[str]) -> list[str]:
    return [header, *lines, "exit"]


class Script(Translation):
    def __init__(self, router: RouterPlan) -> None:
        super().__init__(router, "FRR")
        protocol = self.config.protocol
        self.daemon = f"{protocol}d" if self.ipv4 else _IPV6_DAEMONS.get(protocol, f"{protocol}d")
        self.ip = "ip" if self.ipv4 else "ipv6"
        self.ports = (*router.ports, *([router.station.gateway] if router.station else []))
        self.setup: dict[str, list[str]] = {"zebra": [], self.daemon: []}  # by daemon; it sends no packet
        self.release: list[str] = []  # for the protocol's daemon
        self.cost: dict[str, list[str]] = {}  # by interface: what brings a running daemon to its cost
        self.prepare_restart: str | None = None  # set if a restart is graceful
        # The kernel prunes nexthop objects with no route notification, which would blind the observer.
        self.zebra_file = ["no zebra nexthop kernel enable"]
        if self.config.profile != "default":
            self.zebra_file.append("zebra work-queue 0")  # else it holds each batch of routes for 10 ms

    def add(self, lines: Iterable[str], daemon: str | None = None) -> None:
        self.setup.setdefault(daemon or self.daemon, []).extend(lines)

    def number(self, interface: InterfaceConfig) -> int:
        """For its entry in a route map."""
        return 1 + ["lo", *(port.name for port in self.ports)].index(interface.name)

    def bfd_profile(self, interface: InterfaceConfig) -> str | None:
        settings: BfdSettings | None = self.settings("bfd", interface)
        if settings is None:
            return None
        interval = self.nearest("bfd.interval", settings.interval, 10, 60000, "ms")
        lines = [
            f"detect-multiplier {self.nearest('bfd.multiplier', settings.multiplier, 2, 255, '')}",
            f"receive-interval {interval}",
            f"transmit-interval {interval}",
        ]
        if settings.echo:
            wanted = settings.echo_interval or settings.interval
            lines += [
                f"echo-interval {self.nearest('bfd.echo_interval', wanted, 10, 60000, 'ms')}",
                "echo-mode",
            ]
        else:
            lines.append("echo receive-interval disabled")
        self.add(block("bfd", block(f"profile {interface.name}", lines)), "bfdd")
        return interface.name

    def key_chain(self, interface: InterfaceConfig, keys: Iterable[Key]) -> str:
        setting, lines = f"{self.config.protocol}.keys", []
        for key in keys:
            lines += block(f"key {key.id}", [f"key-string {self.secret(setting, key, ('md5',))}"])
        self.add(block(f"key chain {interface.name}", lines))
        return interface.name

    def add_static_routes(self, externals: Iterable[External]) -> None:
        for external in externals:
            target = format_address(external.forwarding) if external.forwarding else "blackhole"
            self.add([f"{self.ip} route {external.prefix} {target}"], "staticd")
            self.record("externals", "it announces them from static routes, which its own table holds too")

    def redistribute(self, externals: Iterable[External], command: str = "redistribute static") -> list[str]:
        """Externals become static routes, which a route map gives their attributes."""
        groups: defaultdict[tuple[str, ...], list[External]] = defaultdict(list)
        for external in externals:
            groups[self.attributes(external)].append(external)
            self.add_static_routes([external])
        if not groups:
            return []
        by_size = sorted(groups.items(), key=lambda group: len(group[1]))
        for number, (attributes, members) in enumerate(by_size, 1):
            match = []
            if number < len(groups):  # the largest group is all the rest, and needs no list
                self.add(f"{self.ip} prefix-list group{number} permit {each.prefix}" for each in members)
                match = [f"match {self.ip} address prefix-list group{number}"]
            self.add(block(f"route-map {ROUTE_MAP} permit {number}", [*match, *attributes]))
        return [f"{command} route-map {ROUTE_MAP}"]

    def externals(self, announced: bool) -> dict[str, list[str]]:
        """By daemon, the lines that announce or withdraw them. The static routes go too, or this router
        would discard what another one still offers."""
        changes: defaultdict[str, list[str]] = defaultdict(list)
        for line in self.setup.get("staticd", ()):
            changes["staticd"].append(line if announced else f"no {line}")
        header = ""
        for line in self.setup[self.daemon]:
            if line.startswith("router "):
                header = line
            elif line.startswith("default-information originate"):
                changes[self.daemon] += block(
                    header, [line if announced else f"no {line.partition(' always')[0]}"]
                )
        return changes

    def attributes(self, external: External) -> tuple[str, ...]:
        lines = [f"set metric {self.external_metric(external)}"]
        protocol: str = self.config.protocol
        if protocol == "bgp":  # as BIRD does; the origin is compared before the metric
            lines.append("set origin igp")
        if external.tag and protocol in ("ospf", "rip"):
            lines.append(f"set tag {external.tag}")
        if protocol == "ospf":
            lines.append(f"set metric-type type-{external.type}")
            if external.forwarding and not self.ipv4:
                lines.append(f"set forwarding-address {format_address(external.forwarding)}")
        return tuple(lines)
