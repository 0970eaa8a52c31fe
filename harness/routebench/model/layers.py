"""Defaults under particulars: which written value holds for a router, or for one end of a link."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from routebench.model.schema import EVERY_END, Section
from routebench.model.topology import unknown_router
from routerd.core.config import TOS_BYTES
from routerd.core.settings import Place, merge
from routerd.sections import SECTIONS

BY_END = (
    *("rate", "loss", "delay", "jitter", "speed", "cost", "area", "mtu", "priority", "passive"),
    *("addresses", "interfaces"),
)


class Layers(NamedTuple):
    """The values that hold, and where each was written."""

    values: dict[str, Any]
    places: dict[str, Place]
    settings: list[tuple[Place, dict[str, Any]]]  # lowest first

    def merged_settings(self) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for _, settings in self.settings:
            merged = merge(merged, settings)
        return merged


def _given(section: Section) -> list[tuple[str, Any]]:
    return [(key, value) for key, value in vars(section).items() if value is not None]


def for_router(sections: Sequence[tuple[Place, Section]]) -> Layers:
    layers = Layers({}, {}, [])
    for place, section in sections:
        for key, value in _given(section):
            if key == "settings":
                layers.settings.append(((*place, key), value))
            else:
                layers.values[key], layers.places[key] = value, (*place, key)
    return layers


def _names_router(key: str, value: Any, routers: Collection[str]) -> bool:
    """In a link's settings. A router may be called `ospf`; then what it holds tells the two apart."""
    if key not in routers or not isinstance(value, dict):
        return False
    return key not in SECTIONS or (bool(value) and set(value) <= set(SECTIONS))


def for_end(sections: Sequence[tuple[Place, Section]], end: str, routers: Collection[str]) -> Layers:
    layers = Layers({}, {}, [])
    for place, section in sections:
        for key, value in _given(section):
            if key == "settings":
                shared = {
                    name: part for name, part in value.items() if not _names_router(name, part, routers)
                }
                layers.settings.append(((*place, key), shared))
                if end in value and end not in shared:
                    own = {name: {} if part is None else part for name, part in value[end].items()}
                    layers.settings.append(((*place, key, end), own))
            elif key == "queue":
                for part, number in _given(value):
                    layers.values[part], layers.places[part] = number, (*place, key, part)
            elif key == "tos_cost":
                for service, costs in _given(value):
                    if (which := end if end in costs else EVERY_END) in costs:
                        layers.values.setdefault(key, {})[service] = costs[which]
                        layers.places[key] = layers.places[f"{key}.{service}"] = (*place, key, service)
            elif key not in BY_END or not isinstance(value, dict):
                layers.values[key], layers.places[key] = value, (*place, key)
            elif (which := end if end in value else EVERY_END) in value:
                layers.values[key], layers.places[key] = value[which], (*place, key, which)
    return layers


def check_ends(section: Section, place: Place, ends: Collection[str], routers: Collection[str]) -> None:
    """Each router that a value is given for must be among `ends`."""
    for key, value in _given(section):
        if key == "settings":
            named = [name for name, part in value.items() if _names_router(name, part, routers)]
        elif key == "tos_cost":
            check_ends(value, (*place, key), ends, routers)
            continue
        else:
            named = list(value) if key in (*BY_END, *TOS_BYTES) and isinstance(value, dict) else []
        for name in named:
            if name != EVERY_END and name not in ends:
                error = unknown_router(name, ends, (*place, key, name))
                if name in routers:
                    error.problem = f"{name!r} is not an end of this link; choose from {', '.join(ends)}"
                raise error


def select(word: str, routers: Collection[str], place: Place) -> list[str]:
    """A router's name, or `all`, `first` or `last` where no router is called that."""
    if word in routers:
        return [word]
    parts = {"all": slice(None), "first": slice(1), "last": slice(-1, None)}
    if word not in parts:
        raise unknown_router(word, routers, place)
    return list(routers)[parts[word]]
