"""Line, ring, grid and random topologies. Routers are r1, r2, ...; a grid is numbered row by row."""

import re
from random import Random
from typing import Any

from routebench.model import limits
from routebench.model.schema import GeneratorSpec
from routerd.core.settings import SettingError

Pair = tuple[int, int]
_NAME = re.compile(r"(line|ring|random)([0-9]{1,9})|grid([0-9]{1,9})x([0-9]{1,9})")


def generator_named(name: str) -> dict[str, Any] | None:
    """`ring6` or `grid3x4`, spelled out."""
    match = _NAME.fullmatch(name)
    if match is None:
        return None
    if match[1]:
        return {"generate": match[1], "routers": int(match[2])}
    return {"generate": "grid", "rows": int(match[3]), "columns": int(match[4])}


def generate(spec: GeneratorSpec) -> dict[str, Any]:
    random = Random(spec.seed)
    count, pairs = _shape(spec, random)
    links: list[dict[str, Any]] = [{"ends": [f"r{a + 1}", f"r{b + 1}"]} for a, b in pairs]
    if spec.costs is not None:
        if len(spec.costs) != 2 or spec.costs[0] > spec.costs[1]:
            raise SettingError(("costs",), "write the lowest and the highest cost, like [1, 10]")
        for link in links:
            link["cost"] = random.randint(*spec.costs)
    return {"routers": [f"r{number + 1}" for number in range(count)], "links": links}


def _shape(spec: GeneratorSpec, random: Random) -> tuple[int, list[Pair]]:
    needed = ("rows", "columns") if spec.generate == "grid" else ("routers",)
    for key in ("routers", "rows", "columns", "links"):
        given = getattr(spec, key) is not None
        if key in needed and not given:
            raise SettingError((), f"a {spec.generate} needs the key {key!r}; add it")
        if given and key not in needed and (key, spec.generate) != ("links", "random"):
            raise SettingError((key,), f"a {spec.generate} takes {' and '.join(needed)}; remove {key!r}")
    if spec.rows and spec.columns:
        return spec.rows * spec.columns, _grid(spec.rows, spec.columns)
    count = spec.routers or 0
    if spec.generate == "random":
        return count, _random_connected(count, spec.links, random)
    line = [(index, index + 1) for index in range(count - 1)]
    if spec.generate == "line":
        return count, line
    if count < 3:
        raise SettingError(("routers",), "a ring needs 3 routers or more; for two, use pair2")
    return count, [*line, (count - 1, 0)]


def _grid(rows: int, columns: int) -> list[Pair]:
    count = rows * columns
    if count > limits.ROUTERS:
        raise SettingError(
            ("rows",), f"{count:,} routers are over the limit of {limits.ROUTERS:,}; use fewer"
        )
    across = [(index, index + 1) for index in range(count) if (index + 1) % columns]
    return sorted(across + [(index, index + columns) for index in range(count - columns)])


def _random_connected(count: int, links: int | None, random: Random) -> list[Pair]:
    """A random tree, then random pairs that have no link yet."""
    most = count * (count - 1) // 2
    links = min(most, 2 * count) if links is None else links
    if not count - 1 <= links <= most:
        raise SettingError(("links",), f"{count} connected routers need {count - 1} to {most} links")
    pairs = {(random.randrange(index), index) for index in range(1, count)}
    while len(pairs) < links:
        a, b = sorted(random.sample(range(count), 2))
        pairs.add((a, b))
    return sorted(pairs)
