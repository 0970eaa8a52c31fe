"""A `RouterConfig` as TOML or JSON."""

import json
import tomllib
from collections import Counter
from collections.abc import Mapping
from itertools import count, takewhile
from typing import Any

from routerd import sections
from routerd.core.address import address_size, format_address
from routerd.core.config import External, InterfaceConfig, RouterConfig
from routerd.core.errors import StartError
from routerd.core.settings import SettingError, read

CONFIG_VARIABLE = "ROUTERD_CONFIG"  # holds the text where there is no file

_NAME_LIMIT = 15
_LONGEST_VARIABLE = 100_000  # Linux starts no program that has one of over 128 KiB


def _variable(part: int) -> str:
    return f"{CONFIG_VARIABLE}_{part + 1}" if part else CONFIG_VARIABLE


def as_variables(text: str) -> dict[str, str]:
    """Long ASCII text goes on in ROUTERD_CONFIG_2, ROUTERD_CONFIG_3 and so on."""
    starts = range(0, len(text), _LONGEST_VARIABLE)
    return {_variable(part): text[start : start + _LONGEST_VARIABLE] for part, start in enumerate(starts)}


def from_variables(environment: Mapping[str, str]) -> str:
    names = takewhile(environment.__contains__, map(_variable, count()))
    return "".join(environment[name] for name in names)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return found


def parse_config(text: str, origin: str) -> RouterConfig:
    language = "JSON" if text.lstrip().startswith("{") else "TOML"
    try:
        data = (
            json.loads(text, object_pairs_hook=_without_repeats)
            if language == "JSON"
            else tomllib.loads(text)
        )
    except RecursionError:
        raise StartError(f"{origin}: nested too deeply; see docs/routerd.md for the keys") from None
    except ValueError as error:
        raise StartError(f"{origin}: {error}; mend the {language} there") from None
    try:
        config = read(RouterConfig, data)
        _check(config)
        sections.validate(config)
    except SettingError as error:
        raise StartError(f"{origin}: {error}") from None
    return config


def _check(config: RouterConfig) -> None:
    """What the harness gets right by construction."""
    if not config.router_id:
        raise SettingError(("router_id",), "0.0.0.0 is reserved; use one like 10.0.0.1")
    if not config.interfaces:
        raise SettingError(("interfaces",), "the list is empty; name at least one interface")
    size = address_size(config.family)
    other_family = f"not an {config.family} address; change it, or the key 'family'"
    names = Counter(interface.name for interface in config.interfaces)
    for number, interface in enumerate(config.interfaces):
        place = ("interfaces", number)
        if names[interface.name] > 1:
            raise SettingError((*place, "name"), f"{interface.name!r} is listed twice; keep one")
        if not 0 < len(interface.name.encode(errors="replace")) <= _NAME_LIMIT:
            raise SettingError((*place, "name"), "a name has 1 to 15 bytes; use one that `ip link` shows")
        if not interface.name.isprintable() or set(interface.name) & set(" /:"):
            raise SettingError((*place, "name"), "Linux allows no such name; use one that `ip link` shows")
        if any(len(neighbor) != size for neighbor in interface.neighbors):
            raise SettingError((*place, "neighbors"), other_family)
    for number, external in enumerate(config.externals):
        for key, address in (("prefix", external.prefix.network), ("forwarding", external.forwarding)):
            if address and len(address) != size:
                raise SettingError(("externals", number, key), other_family)


def as_written(config: RouterConfig) -> dict[str, Any]:
    """The data that reads back as `config`. It holds the keys."""
    return vars(config) | {
        "interfaces": [_written_interface(interface) for interface in config.interfaces],
        "externals": [_written_external(external) for external in config.externals],
        "settings": dict(config.settings),
    }


def _written_interface(interface: InterfaceConfig) -> dict[str, Any]:
    return vars(interface) | {
        "speed": f"{interface.speed:.3f}bit",
        "delay": f"{interface.delay:.9f}s",
        "neighbors": [format_address(neighbor) for neighbor in interface.neighbors],
        "settings": dict(interface.settings),
        "tos_cost": interface.tos_cost and interface.tos_cost.given(),
    }


def _written_external(external: External) -> dict[str, Any]:
    forwarding = format_address(external.forwarding) if external.forwarding else None
    return vars(external) | {"prefix": str(external.prefix), "forwarding": forwarding}
