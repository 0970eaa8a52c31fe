"""eigrpd. It takes an interface's settings only once the interface runs, so most are sent at release."""

from collections.abc import Iterator

from routebench.routers.frr.script import Script, block
from routebench.routers.peer.translation import dotted
from routerd.core.config import InterfaceConfig
from routerd.core.interface import Interface
from routerd.eigrp.metric import interface_vector
from routerd.eigrp.settings import Settings

_PICOSECONDS_A_UNIT = 10**7  # delay is written in tens of microseconds


def write(script: Script) -> None:
    settings: Settings = script.settings("eigrp")
    if script.config.externals:
        script.refuse(
            "externals", "does not announce external routes in EIGRP", "move them to another router"
        )
    if settings.metric == "wide":
        script.refuse("eigrp.metric", "has no wide metrics", "use classic")
    if settings.stub:
        script.refuse("eigrp.stub", "cannot be a stub router", "remove it")
    header = f"router eigrp {settings.autonomous_system}"
    router = [
        f"eigrp router-id {dotted(script.config.router_id)}",
        f"metric weights {' '.join(map(str, settings.k_values))}",
        f"maximum-paths {settings.max_paths}",
        f"variance {settings.variance}",
    ]
    script.add(block(header, router))
    passive = [f"passive-interface {each.name}" for each in script.config.interfaces if each.passive]
    prefixes = [script.router.loopback, *(port.address.prefix for port in script.ports)]
    script.release += block(header, [*(f"network {prefix}" for prefix in prefixes), *passive])
    for interface in script.config.interfaces:
        name = f"interface {interface.name}"
        script.cost[interface.name] = block(name, _metric(script, interface))
        if interface in script.speakers:
            script.release += block(name, _neighbor_settings(script, interface))
        script.release += script.cost[interface.name]


def _metric(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    described = Interface(0, interface, True, 1500, (), loopback=interface.name == "lo")
    vector = interface_vector(described, Settings())
    yield f"eigrp bandwidth {script.nearest('speed', vector.bandwidth, 1, 10_000_000, ' kbit/s')}"
    yield f"delay {max(vector.delay // _PICOSECONDS_A_UNIT, 1)}"


def _neighbor_settings(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    settings: Settings = script.settings("eigrp", interface)
    hello = script.nearest("eigrp.hello", settings.hello, 1, 0xFFFF)
    if settings.hold <= hello:
        script.refuse("eigrp.hold", f"sends a hello every {hello}s at best", f"use {3 * hello}s")
    yield f"ip hello-interval eigrp {hello}"
    yield f"ip hold-time eigrp {int(settings.hold)}"
    if settings.keys:
        script.refuse("eigrp.keys", "computes digests that match no other router's", "remove the keys")
