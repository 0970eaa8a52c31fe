"""bgpd.

BGP has no link costs, so the MED carries them: each router adds its link's cost to what it receives, passes
the sum on, and compares it in place of the AS path's length. Where every cost is 1 the two are the same.
"""

from collections.abc import Iterator

from routebench.model.settings.bgp import Settings, autonomous_system
from routebench.routers.frr.script import Script, block
from routebench.routers.peer.translation import dotted
from routerd.core.address import format_address
from routerd.core.config import InterfaceConfig

_ROUTER = [
    "no bgp ebgp-requires-policy",
    "no bgp default ipv4-unicast",
    "bgp log-neighbor-changes",
    "bgp always-compare-med",
    "bgp bestpath as-path ignore",
    "bgp bestpath as-path multipath-relax",
    "bgp bestpath compare-routerid",  # else the oldest path wins a tie, and the tables depend on chance
]


def write(script: Script) -> None:
    settings: Settings = script.settings("bgp")
    script.record_areas_and_tags()
    header = f"router bgp {autonomous_system(script.router.number)}"
    router = [f"bgp router-id {dotted(script.config.router_id)}", *_ROUTER]
    if script.config.profile != "default":
        router.append("coalesce-time 0")  # else a new session waits over a second for its first update
    family = [f"maximum-paths {settings.max_paths}", "redistribute connected route-map connected"]
    family += script.redistribute(script.config.externals)
    for interface in script.config.interfaces:
        cost = script.cost[interface.name] = list(_route_maps(script, interface, settings))
        script.add(cost)
        for neighbor in map(format_address, interface.neighbors):
            router += (f"neighbor {neighbor} {line}" for line in _session(script, interface))
            policy = ["activate", "attribute-unchanged med", "next-hop-self"]
            policy += ["soft-reconfiguration inbound", f"route-map from-{interface.name} in"]
            family += (f"neighbor {neighbor} {line}" for line in policy)
    script.add(
        block(header, ["bgp shutdown", *router, *block(f"address-family {script.config.family}", family)])
    )
    # A changed route map takes effect after this delay, which is 5 s by default and never at 0.
    script.add(["bgp route-map delay-timer 1"])
    for interface in script.speakers:
        script.cost[interface.name] += (
            f"do clear bgp {script.config.family} unicast {format_address(neighbor)} soft in"
            for neighbor in interface.neighbors
        )
    script.release += block(header, ["no bgp shutdown"])


def _route_maps(script: Script, interface: InterfaceConfig, settings: Settings) -> Iterator[str]:
    cost = interface.cost or (0 if interface.name == "lo" else 1)
    if interface.neighbors:
        yield from block(f"route-map from-{interface.name} permit 1", [f"set metric +{cost}"])
    if settings.announce_links or all(port.name != interface.name for port in script.router.ports):
        rule = [f"match interface {interface.name}", f"set metric {cost}", "set origin igp"]
        yield from block(f"route-map connected permit {script.number(interface)}", rule)


def _session(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    settings: Settings = script.settings("bgp", interface)
    keepalive = script.nearest("bgp.keepalive", settings.keepalive_interval(), 1, 0xFFFF)
    interval = script.nearest("bgp.advertisement_interval", settings.advertisement_interval, 0, 600)
    yield "remote-as external"
    yield f"timers {keepalive} {script.nearest('bgp.hold', settings.hold, 3, 0xFFFF)}"
    yield f"timers connect {script.nearest('bgp.connect_retry', settings.connect_retry, 1, 0xFFFF)}"
    yield f"advertisement-interval {interval}"
    if profile := script.bfd_profile(interface):
        yield "bfd"
        yield f"bfd profile {profile}"
