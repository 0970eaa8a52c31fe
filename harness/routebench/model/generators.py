"""Generated topologies.

The routers of a line, ring, grid or random network are r1, r2, ...; a grid is numbered row by row. Those of a
leaf-spine fabric and a fat tree are named after their tier.
"""

import re
from itertools import product
from random import Random
from typing import Any

from routebench.model import limits
from routebench.model.schema import GeneratorSpec
from routerd.core.settings import SettingError

Pair = tuple[int, int]
Network = tuple[list[str], list[tuple[str, str]]]  # routers, and the ends of each link
_SIZES = {  # the keys that size each shape, in the order in which its short name gives them
    "line": ("routers",),
    "ring": ("routers",),
    "random": ("routers",),
    "grid": ("rows", "columns"),
    "leafspine": ("spines", "leaves"),
    "fattree": ("pods",),
}
_NAME = re.compile(r"([a-z]+)([0-9]{1,9}(?:x[0-9]{1,9})?)")


def generator_named(name: str) -> dict[str, Any] | None:
    """`ring6` or `grid3x4`, spelled out."""
    match = _NAME.fullmatch(name)
    if match is None:
        return None
    keys, sizes = _SIZES.get(match[1], ()), [int(size) for size in match[2].split("x")]
    return {"generate": match[1], **dict(zip(keys, sizes, strict=True))} if len(keys) == len(sizes) else None


def generate(spec: GeneratorSpec) -> dict[str, Any]:
    _check_keys(spec)
    random = Random(spec.seed)
    routers, pairs = _network(spec, random)
    links: list[dict[str, Any]] = [{"ends": list(ends)} for ends in pairs]
    if spec.costs is not None:
        if len(spec.costs) != 2 or spec.costs[0] > spec.costs[1]:
            raise SettingError(("costs",), "write the lowest and the highest cost, like [1, 10]")
        for link in links:
            link["cost"] = random.randint(*spec.costs)
    return {"routers": routers, "links": links}


def _check_keys(spec: GeneratorSpec) -> None:
    needed = _SIZES[spec.generate]
    for key in dict.fromkeys([*(key for keys in _SIZES.values() for key in keys), "links"]):
        given = getattr(spec, key) is not None
        if key in needed and not given:
            raise SettingError((), f"a {spec.generate} needs the key {key!r}; add it")
        if given and key not in needed and (key, spec.generate) != ("links", "random"):
            raise SettingError((key,), f"a {spec.generate} takes {' and '.join(needed)}; remove {key!r}")


def _check_size(key: str, routers: int, links: int = 0) -> None:
    for count, things, limit in ((routers, "routers", limits.ROUTERS), (links, "links", limits.LINKS)):
        if count > limit:
            raise SettingError((key,), f"{count:,} {things} are over the limit of {limit:,}; use fewer")


def _names(tier: str, count: int) -> list[str]:
    return [f"{tier}{number}" for number in range(1, count + 1)]


def _network(spec: GeneratorSpec, random: Random) -> Network:
    if spec.spines and spec.leaves:
        return _leaf_spine(spec.spines, spec.leaves)
    if spec.pods:
        return _fat_tree(spec.pods)
    count, pairs = _numbered(spec, random)
    names = _names("r", count)
    return names, [(names[a], names[b]) for a, b in pairs]


def _leaf_spine(spine_count: int, leaf_count: int) -> Network:
    _check_size("leaves", spine_count + leaf_count, spine_count * leaf_count)
    spines, leaves = _names("spine", spine_count), _names("leaf", leaf_count)
    return [*spines, *leaves], list(product(spines, leaves))


def _fat_tree(pods: int) -> Network:
    """A pod has pods/2 edge routers, each joined to all of its pods/2 aggregation routers. The nth of those
    is joined to the nth group of pods/2 core routers."""
    if pods % 2:
        raise SettingError(("pods",), f"a fat tree has an even number of pods; use {pods - 1} or {pods + 1}")
    half = pods // 2
    _check_size("pods", 5 * half * half, pods * pods * half)
    cores, aggs, edges = _names("core", half * half), _names("agg", pods * half), _names("edge", pods * half)
    links = []
    for index, agg in enumerate(aggs):
        pod, place = divmod(index, half)
        links += [(core, agg) for core in cores[place * half : (place + 1) * half]]
        links += [(agg, edge) for edge in edges[pod * half : (pod + 1) * half]]
    return [*cores, *aggs, *edges], links


def _numbered(spec: GeneratorSpec, random: Random) -> tuple[int, list[Pair]]:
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
    _check_size("rows", count)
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
