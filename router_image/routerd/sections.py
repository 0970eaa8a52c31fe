"""Finds an engine and its settings by name, importing only what a router uses.

A section's module has a `Settings` dataclass and `PROFILES`, the values that each profile sets.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from routerd.core.address import Family
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.engine import Engine
from routerd.core.settings import Place, SettingError, merge, per_interface_keys, read, suggest

SECTIONS = {
    "rip": "routerd.rip.settings",
    "ospf": "routerd.ospf.settings",
    "eigrp": "routerd.eigrp.settings",
    "dopt": "routerd.dopt.settings",
    "bfd": "routerd.bfd.settings",
    "dampening": "routerd.core.dampening",
    "fib": "routerd.core.fib",
}


def engine_class(name: str) -> type[Engine]:
    found: type[Engine] = getattr(import_module(f"routerd.{name}.engine"), f"{name.capitalize()}Engine")
    return found


def _module(section: str, place: Place) -> Any:
    if section not in SECTIONS:
        raise SettingError(place, f"unknown key {section!r}; {suggest(section, SECTIONS)}")
    return import_module(SECTIONS[section])


def _section_of(settings: Mapping[str, Any], section: str) -> Mapping[str, Any]:
    values = settings.get(section)
    if values is not None and not isinstance(values, Mapping):
        raise SettingError(("settings", section), "expected keys and values, like {key: value}")
    return values or {}


def written_settings(config: RouterConfig, section: str, interface: InterfaceConfig | None) -> dict[str, Any]:
    """A section as written: the profile's values, under the router's, under the interface's."""
    place = ("settings", section)
    module = _module(section, place)
    values = merge(module.PROFILES.get(config.profile, {}), _section_of(config.settings, section))
    overrides = _section_of(interface.settings, section) if interface else {}
    allowed = per_interface_keys(module.Settings)
    for key in overrides:
        if key not in allowed and key in module.Settings.__dataclass_fields__:
            raise SettingError((*place, key), f"{key!r} holds for a whole router; set it on the router")
    return merge(values, overrides)


def read_settings(config: RouterConfig, section: str, interface: InterfaceConfig | None = None) -> Any:
    place = ("settings", section)
    return read(_module(section, place).Settings, written_settings(config, section, interface), place)


def is_switched_on(config: RouterConfig, section: str, interface: InterfaceConfig | None = None) -> bool:
    """For `bfd` and `dampening`: naming the section switches it on, unless it says `enabled: false`."""
    named = section in config.settings or (interface is not None and section in interface.settings)
    if not named and config.profile not in _module(section, ("settings", section)).PROFILES:
        return False
    return bool(read_settings(config, section, interface).enabled)


def _check_types_of_service(config: RouterConfig) -> None:
    for index, interface in enumerate(config.interfaces):
        for name in interface.tos_cost.given() if interface.tos_cost else ():
            if name not in config.types_of_service:
                problem = f"the router has no table for {name}; add it to types_of_service"
                raise SettingError(("interfaces", index, "tos_cost", name), problem)
    if config.types_of_service and (problem := why_no_types_of_service(config.protocol, config.family)):
        raise SettingError(("types_of_service",), problem)


def why_no_types_of_service(protocol: str, family: Family) -> str:
    """Empty if it has them."""
    if protocol != "ospf":
        return f"{protocol} does not route by type of service; use protocol ospf, or remove tos_cost"
    if family != "ipv4":
        return "OSPFv3 has no types of service; use family: ipv4, or remove tos_cost"
    return ""


def validate(config: RouterConfig) -> None:
    """Raise `SettingError` for what would otherwise fail, or be ignored, once the router runs."""
    for section in dict.fromkeys([config.protocol, *config.settings]):
        read_settings(config, section)
    for interface in config.interfaces:
        for section in interface.settings:
            read_settings(config, section, interface)
    _check_types_of_service(config)
    # A protocol may have rules that span its settings and the rest of the configuration.
    check = getattr(_module(config.protocol, ()), "check_config", None)
    if check:
        check(config, lambda interface: read_settings(config, config.protocol, interface))
