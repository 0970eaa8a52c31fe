"""BIRD's configuration for one router."""

import hashlib
from collections.abc import Iterable, Iterator

from routebench.model.plan import RouterPlan
from routebench.routers.bird import babel, bgp
from routebench.routers.bird.syntax import block, for_connected, switch
from routebench.routers.peer.translation import Translation, dotted
from routerd.bfd.settings import Settings as BfdSettings
from routerd.core.address import format_address
from routerd.core.config import External, InterfaceConfig
from routerd.core.keys import Key
from routerd.ospf.settings import Settings as OspfSettings
from routerd.rip.settings import Settings as RipSettings

_NAME = "routing"
PROTOCOL = f'"{_NAME}*"'  # a pattern for BIRD's commands and filters, since each BGP session has a name
_NETWORK = {"point-to-point": "pointopoint", "broadcast": "broadcast", "nbma": "nonbroadcast"}
_FIXED_IN_OSPF = {
    "ospf.lsa_throttle": "fixed: an LSA is originated at most every 5s, on a tick of 1s",
    "ospf.spf": "fixed: a full computation on a tick of 1s",
}


class Configuration(Translation):
    def __init__(self, router: RouterPlan) -> None:
        super().__init__(router, "BIRD")
        self.graceful = False
        self._bfd: list[str] = []
        family = self.config.family
        self._protocols = {header: list(items) for header, items in self._routing()}
        # Connected and static routes win inside BIRD, so the kernel gets only what the protocol has learned.
        learned = f"{family} {{ export where proto ~ {PROTOCOL}; }}"
        multipath = [bgp.multipath(self)] if str(self.config.protocol) == "bgp" else []
        self._others = [
            f"router id {dotted(self.config.router_id)};",
            'log "/dev/stderr" all;',
            'timeformat log "%s.%6f";',
            "protocol device {}",
            block("protocol direct", [family, "check link yes"]),
            block("protocol kernel", [learned, *multipath, f"graceful restart {switch(self.graceful)}"]),
        ]
        self._static = [family, *map(self._external, self.config.externals)] if self.config.externals else []
        if self._bfd:
            self._others.append(block("protocol bfd", self._bfd))
        self.account()

    def text(self, held: bool, announces: bool = True) -> str:
        protocols = [
            block(f"protocol {header}", [f"disabled {switch(held)}", *items])
            for header, items in self._protocols.items()
        ]
        if self._static:
            protocols.insert(
                0, block("protocol static", [*([] if announces else ["disabled yes"]), *self._static])
            )
        return "\n".join([*self._others, *protocols, ""])

    def _routing(self) -> Iterator[tuple[str, Iterable[str]]]:
        protocol: str = self.config.protocol
        if protocol == "ospf":
            yield f"ospf {'v2' if self.ipv4 else 'v3'} {_NAME}", self._ospf()
            return
        if protocol == "rip":
            yield f"{'rip' if self.ipv4 else 'rip ng'} {_NAME}", self._rip()
            return
        self.record_areas_and_tags()
        if protocol == "babel":
            yield f"babel {_NAME}", babel.protocol(self)
            return
        for interface in self.speakers:
            bfd = list(self._use_bfd(interface))
            for number, neighbor in enumerate(interface.neighbors, 1):
                yield (
                    f"bgp {_NAME}_{interface.name}_{number}",
                    [*bgp.session(self, interface, neighbor), *bfd],
                )
        if not any(interface.neighbors for interface in self.speakers):
            yield f"static {_NAME}", [self.config.family]  # something for `enable` to find

    def _external(self, external: External) -> str:
        target = f"via {format_address(external.forwarding)}" if external.forwarding else "blackhole"
        protocol = self.config.protocol
        metric = {"ospf": f"ospf_metric{external.type}", "bgp": "bgp_med"}.get(protocol, f"{protocol}_metric")
        attributes = f"{metric} = {self.external_metric(external)};"
        if protocol in ("ospf", "rip"):
            attributes += f" {protocol}_tag = {external.tag};"
        return f"route {external.prefix} {target} {{ {attributes} }}"

    def _use_bfd(self, interface: InterfaceConfig) -> Iterator[str]:
        settings: BfdSettings | None = self.settings("bfd", interface)
        if settings:
            interval = self.nearest("bfd.interval", settings.interval, 1000, 3_600_000_000, "us")
            items = [f"interval {interval} us", f"multiplier {settings.multiplier}"]
            self._bfd.append(block(f'interface "{interface.name}"', items))
            yield "bfd yes"

    def _keys(self, keys: tuple[Key, ...], plain: str) -> Iterator[str]:
        setting = f"{self.config.protocol}.keys"
        kinds = {key.algorithm == "simple" for key in keys}
        if len(kinds) > 1 or (True in kinds and len(keys) > 1):
            self.refuse(setting, "takes a simple password only as the one key", "keep one")
        if kinds:
            yield f"authentication {plain if True in kinds else 'cryptographic'}"
        for key in keys:
            password = f"password {self._password(setting, key)}"
            name = "keyed md5" if key.algorithm == "md5" else key.algorithm.replace("-sha-", " sha")
            yield password if True in kinds else block(password, [f"id {key.id}", f"algorithm {name}"])

    def _password(self, setting: str, key: Key) -> str:
        text = self.secret(setting, key)
        if self.config.protocol == "ospf" and key.algorithm.startswith("hmac"):
            hashed = hashlib.new(key.algorithm.replace("hmac-sha-", "sha"), key.secret.value).digest()
            if len(text) > len(hashed):  # RFC 5709 3.3 (1), which BIRD leaves out
                self.secrets.add(hashed.hex(":"))
                return hashed.hex(":")
        return f'"{text}"'

    def _rip(self) -> Iterator[str]:
        settings: RipSettings = self.settings("rip")
        metrics = [
            for_connected(interface.name, f"rip_metric = {interface.cost}")
            for interface in self.config.interfaces
            if interface.cost
        ]
        yield block(self.config.family, ["import all", block("export filter", [*metrics, "accept"])])
        yield f"ecmp yes limit {self.nearest('rip.max_paths', settings.max_paths, 1, 255, '')}"
        for interface in self.speakers:
            yield block(f'interface "{interface.name}"', self._rip_interface(interface))

    def _rip_interface(self, interface: InterfaceConfig) -> Iterator[str]:
        settings: RipSettings = self.settings("rip", interface)
        yield f"metric {interface.cost or 1}"
        for name in ("update", "timeout", "garbage"):
            yield f"{name} time {self.nearest(f'rip.{name}', getattr(settings, name), 1, 86400)}"
        if settings.update < 1 and settings.timeout < 2:
            self.refuse("rip.timeout", "sends updates every 1s at best", "use 2s or more")
        yield f"split horizon {switch(settings.split_horizon)}"
        yield f"poison reverse {switch(settings.poisoned_reverse)}"
        yield from self._keys(settings.keys, "plaintext")
        yield from self._use_bfd(interface)

    def _ospf(self) -> Iterator[str]:
        settings: OspfSettings = self.settings("ospf")
        self.not_honoured |= _FIXED_IN_OSPF
        export = "where source = RTS_STATIC" if self.config.externals else "none"
        yield block(self.config.family, ["import all", f"export {export}"])
        yield from ("tick 1", "ecmp yes limit 255", "merge external yes")
        restart = settings.graceful_restart
        self.graceful = restart.enabled
        if restart.enabled:
            yield "graceful restart yes"
            period = self.nearest("ospf.graceful_restart.period", restart.period, 1, 1800)
            yield f"graceful restart time {period}"
            lapse = "BIRD 2.0.12 stops announcing itself for a second or two as its recovery ends"
            self.record("ospf.graceful_restart.enabled", lapse)
            if not restart.helper:
                self.record("ospf.graceful_restart.helper", "a router that can restart gracefully also helps")
        else:
            yield f"graceful restart {'aware' if restart.helper else 'no'}"
        areas = {interface.area for interface in self.config.interfaces}
        for area in sorted(areas | {0} if settings.virtual_links else areas):
            yield block(f"area {dotted(area)}", self._area(settings, area))

    def _area(self, settings: OspfSettings, area_id: int) -> Iterator[str]:
        area = settings.area(area_id)
        if area.stub:
            yield from ("stub yes", f"summary {switch(area.type == 'stub')}")
            cost = self.nearest("ospf.areas.default_cost", area.default_cost, 1, 0xFFFFFE, "")
            yield f"default cost {cost}"
        if area.ranges:
            yield block("networks", [f"{r.prefix}{'' if r.advertise else ' hidden'}" for r in area.ranges])
        if any(each.cost is not None for each in area.ranges):
            self.record("ospf.areas.ranges.cost", "a range costs as much as the farthest network in it")
        for interface in (each for each in self.config.interfaces if each.area == area_id):
            if interface.name == "lo":  # as an interface it would always cost 0
                yield block(f"stubnet {self.router.loopback}", [f"cost {settings.cost(interface)}"])
            else:
                yield block(f'interface "{interface.name}"', self._ospf_interface(interface))
        for link in (each for each in settings.virtual_links if each.area == area_id):
            yield block(f"virtual link {dotted(link.neighbor)}", self._adjacency(settings))

    def _ospf_interface(self, interface: InterfaceConfig) -> Iterator[str]:
        settings: OspfSettings = self.settings("ospf", interface)
        yield f"cost {settings.cost(interface)}"
        if interface.passive:
            yield "stub yes"
            return
        yield f"type {_NETWORK[interface.network]}"
        yield f"priority {interface.priority}"
        if poll := self.ospf_poll(interface):
            yield f"poll {poll}"
            yield block("neighbors", [f"{format_address(each)} eligible" for each in interface.neighbors])
        yield from self._adjacency(settings)
        yield from self._use_bfd(interface)

    def _adjacency(self, settings: OspfSettings) -> Iterator[str]:
        hello, dead = self.ospf_timers(settings.hello, settings.dead)
        yield from (f"hello {hello}", f"dead {dead}")
        yield f"wait {self.nearest('ospf.wait', settings.wait, 2, 0xFFFF)}"
        yield f"retransmit {self.nearest('ospf.retransmit', settings.retransmit, 2, 0xFFFF)}"
        yield f"transmit delay {self.nearest('ospf.transmit_delay', settings.transmit_delay, 1, 0xFFFF)}"
        yield from self._keys(settings.keys, "simple")
