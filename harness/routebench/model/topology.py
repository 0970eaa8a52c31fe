"""Turns any way of giving a topology into routers and links, and checks them."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from routebench.model import limits, sources
from routebench.model.document import Items, Table, Where, adopt, placed_in, scalar
from routebench.model.faults import Faults
from routebench.model.generators import generate
from routebench.model.own.reading import NodeReader
from routebench.model.schema import GeneratorSpec, TopologySpec, check_format, parse, parse_name
from routerd.core.settings import Place, SettingError

_MOST_HINTS = 20  # each searches all the routers' names


@dataclass(frozen=True, eq=False)
class Topology:
    data: Table  # as written, but with generators spelled out and `routers` as a mapping
    spec: TopologySpec
    warnings: tuple[str, ...] = ()


def unknown_router(name: str, known: Collection[str], place: Place) -> SettingError:
    nearest = get_close_matches(name, known, n=1)
    listed = ", ".join(list(known)[:12]) + (", ..." if len(known) > 12 else "")
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the routers are {listed}"
    return SettingError(place, f"unknown router {name!r}; {hint}")


class Topologies:
    """Reads the topologies of one scenario, each of them once."""

    def __init__(self, folder: Path, own_configs: bool = False) -> None:
        self._folder = folder
        self._own_configs = own_configs
        self.nodes = NodeReader()
        self._named: dict[str, tuple[Table, tuple[str, ...]]] = {}
        self._checked: dict[int, tuple[Table, Topology]] = {}  # holds the table, so its id stays its own

    def open(self, value: Any, where: Where) -> tuple[Table, tuple[str, ...]]:
        """The table that `value` is or names, and its importer's warnings."""
        if isinstance(value, Table):
            return value, ()
        if not isinstance(value, str):
            raise where.error("topology: write a name like line3, a path, or routers and links")
        if value not in self._named:
            # A path on the command line is relative to where the command runs.
            folder = Path() if where.source.startswith("--") else self._folder
            source = sources.find(str(value), folder, ("topologies",), where, self._own_configs)
            if "topology" in source.data:
                raise where.error(f"topology: {value} is a scenario; name a file that has routers and links")
            self._named[value] = source.data, source.warnings
        return self._named[value]

    def read(self, value: Any, where: Where) -> Topology:
        data, warnings = self.open(value, where)
        if id(data) not in self._checked:
            self._checked[id(data)] = data, check_topology(data, warnings)
        return self._checked[id(data)][1]


def spell_out(data: Table) -> Table:
    with placed_in(data):
        check_format(data)
        if "generate" in data:
            generated: Table = adopt(generate(parse(GeneratorSpec, data)), data.where)
            for key in ("name", "description", "link_defaults", "router_defaults"):
                if key in data:
                    generated.put(key, data[key], data.places[key])
            data = generated
        data = data.copy()
        if isinstance(data.get("routers"), Items | Table):
            data["routers"] = _routers_by_name(data["routers"])
        elif scalar(data.get("routers")) is not None:
            raise SettingError(("routers",), "list the routers, like [r1, r2], or add 'generate: line'")
        return data


def _routers_by_name(routers: Items | Table) -> Table:
    entries: list[tuple[Any, Any, Any]]
    if isinstance(routers, Table):
        entries = [(name, name, spec) for name, spec in routers.items()]
    else:
        entries = [(index, name, None) for index, name in enumerate(routers)]
    if not 1 <= len(entries) <= limits.ROUTERS:
        raise SettingError(("routers",), f"{len(entries):,} routers; the limit is 1 to {limits.ROUTERS:,}")
    table = Table(routers.where)
    for step, written, spec in entries:
        try:
            name = parse_name(written)
        except ValueError as error:
            hint = "; to give routers keys, write routers: {r1: {...}}" if isinstance(written, dict) else ""
            raise SettingError(("routers", step), f"{error}{hint}") from None
        if name in table:
            raise SettingError(("routers", step), f"duplicate router {name!r}; remove or rename one")
        where = routers.places[step]
        table.put(name, Table(where) if scalar(spec) is None else spec, where)
    return table


def check_topology(written: Table, warnings: tuple[str, ...] = ()) -> Topology:
    data = spell_out(written)
    with placed_in(data):
        if isinstance(data.get("links"), list) and len(data["links"]) > limits.LINKS:
            raise SettingError(("links",), f"more links than the limit of {limits.LINKS:,}; use fewer")
        spec = parse(TopologySpec, data)
        if sum(len(link.ends) for link in spec.links) > limits.PORTS:
            raise SettingError(("links",), f"more link ends than the limit of {limits.PORTS:,}; use fewer")
        names = set()
        faults: list[SettingError] = []
        for index, link in enumerate(spec.links):
            for position, end in enumerate(link.ends):
                if end not in spec.routers and len(faults) < _MOST_HINTS:
                    faults.append(unknown_router(end, spec.routers, ("links", index, "ends", position)))
            if link.name and link.name in names:
                faults.append(
                    SettingError(("links", index, "name"), f"two links are named {link.name!r}; rename one")
                )
            names.add(link.name)
        if faults:
            raise Faults(faults)
    return Topology(data, spec, warnings)
