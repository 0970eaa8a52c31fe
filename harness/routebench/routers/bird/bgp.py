"""BIRD's BGP, a protocol for each session. The MED carries the links' costs: see routers/frr/bgp.py."""

from collections.abc import Iterator

from routebench.model.settings.bgp import Settings, autonomous_system
from routebench.routers.bird.syntax import block, for_connected
from routebench.routers.peer.translation import Translation
from routerd.core.address import Address, format_address
from routerd.core.config import InterfaceConfig


def session(translation: Translation, interface: InterfaceConfig, neighbor: Address) -> Iterator[str]:
    settings: Settings = translation.settings("bgp", interface)
    (port,) = (port for port in translation.router.ports if port.name == interface.name)
    yield f"local {format_address(port.address.address)} as {autonomous_system(translation.router.number)}"
    yield f"neighbor {format_address(neighbor)} external"
    yield from ("path metric no", "med metric yes")
    yield f"hold time {translation.nearest('bgp.hold', settings.hold, 3, 0xFFFF)}"
    yield f"keepalive time {translation.nearest('bgp.keepalive', settings.keepalive_interval(), 1, 0xFFFF)}"
    yield f"connect retry time {translation.nearest('bgp.connect_retry', settings.connect_retry, 1, 0xFFFF)}"
    # As FRR does, it tries again after a second. Its own defaults are 5 s, and 60 s or more after an error.
    yield from ("connect delay time 1", "error wait time 1, 1")
    yield "graceful restart no"
    received = block("import filter", [f"bgp_med = bgp_med + {interface.cost or 1}", "accept"])
    sent = block("export filter", _export(translation))
    yield block(translation.config.family, [received, sent, "next hop self"])


def _export(translation: Translation) -> Iterator[str]:
    settings: Settings = translation.settings("bgp")
    links = {port.name for port in translation.router.ports}
    for interface in translation.config.interfaces:
        metric = (interface.name == "lo" and interface.cost) or 0
        hidden = interface.name in links and not settings.announce_links
        yield for_connected(interface.name, "reject" if hidden else f"bgp_med = {metric}")
    yield "bgp_med = bgp_med"  # it passes a MED to another AS only if the filter has set it
    yield "accept"


def multipath(translation: Translation) -> str:
    """For the kernel protocol."""
    paths = translation.settings("bgp").max_paths
    return f"merge paths yes limit {paths}" if paths > 1 else "merge paths no"
