"""The table of protocols. The planner, the command line, the lab and the report take their lists from it.

A protocol need not have a built-in engine: implementations.py says who speaks each one.
"""

from dataclasses import dataclass

from routerd import sections
from routerd.core.address import Family
from routerd.core.config import InterfaceConfig, RouterConfig

OTHER = "other"  # any protocol that the table lacks; only a described daemon speaks it


@dataclass(frozen=True)
class RoutingProtocol:
    name: str  # also that of its section in `settings`
    hold_setting: str  # the setting that says how long a neighbour may be silent
    multicast_groups: tuple[int, ...]  # what each adds to 224.0.0.0 or ff02::
    families: tuple[Family, ...] = ("ipv4", "ipv6")
    settings_module: str | None = None  # where routerd has no engine for it: one with Settings and PROFILES


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        RoutingProtocol("rip", "timeout", (9,)),
        RoutingProtocol("ospf", "dead", (5, 6)),
        RoutingProtocol("eigrp", "hold", (10,)),
        RoutingProtocol("dopt", "dead", (), families=("ipv6",)),
        RoutingProtocol("isis", "hold", (), settings_module="routebench.model.settings.isis"),
        RoutingProtocol("bgp", "hold", (), settings_module="routebench.model.settings.bgp"),
        RoutingProtocol("babel", "hold", (0x10006,), settings_module="routebench.model.settings.babel"),
        RoutingProtocol(OTHER, "hold", (), settings_module="routebench.model.settings.other"),
    )
}
sections.SECTIONS.update(
    {name: each.settings_module for name, each in PROTOCOLS.items() if each.settings_module}
)


def hold_time(config: RouterConfig, interface: InterfaceConfig) -> float:
    """How long the protocol itself lets a neighbour on this interface be silent."""
    settings = sections.read_settings(config, config.protocol, interface)
    return float(getattr(settings, PROTOCOLS[config.protocol].hold_setting))
