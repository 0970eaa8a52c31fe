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
_POLICY = ["attribute-unchanged med", "next-hop-self", "soft-reconfiguration inbound"]


def write(script: Script) -> None:
    settings: Settings = script.settings("bgp")
    script.record_areas_and_tags()
    # Else each change to a route map holds up its routes for 5 s. A new cost is applied by `clear` instead.
    script.add(["bgp route-map delay-timer 0"])
    header = f"router bgp {autonomous_system(script.router.number)}"
    address_family = f"address-family {script.config.family}"
    router = [f"bgp router-id {dotted(script.config.router_id)}", *_ROUTER]
    if script.config.profile != "default":
        router.append("coalesce-time 0")  # else a new session waits over a second for its first update
    script.add(_connected(script, settings))
    family = [f"maximum-paths {settings.max_paths}", "redistribute connected route-map connected"]
    family += script.redistribute(script.config.externals)
    activations = []
    for interface in script.speakers:
        route_map = f"route-map from-{interface.name}"
        script.cost[interface.name] = block(f"{route_map} permit 1", [f"set metric +{interface.cost or 1}"])
        script.add(script.cost[interface.name])
        for address in map(format_address, interface.neighbors):
            router += (f"neighbor {address} {line}" for line in _session(script, interface))
            family += (f"neighbor {address} {line}" for line in (*_POLICY, f"{route_map} in"))
            activations.append(f"neighbor {address} activate")
            script.cost[interface.name].append(
                f"do clear bgp {script.config.family} unicast {address} soft in"
            )
    script.add(block(header, [*router, *block(address_family, family)]))
    script.release += block(header, block(address_family, activations))


def _connected(script: Script, settings: Settings) -> Iterator[str]:
    for interface in script.config.interfaces:
        if settings.announce_links or all(port.name != interface.name for port in script.router.ports):
            metric = (interface.name == "lo" and interface.cost) or 0
            rule = [f"match interface {interface.name}", f"set metric {metric}", "set origin igp"]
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
