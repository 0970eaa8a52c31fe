"""A containerlab node's keys -> the keys `config` and `setup` of a router that runs as written."""

import posixpath
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

from routebench.model.document import Items, Table, Where, adopt, as_text, scalar
from routebench.model.formats.images import other_router, refuse_other_routers

CONFIGURING_KEYS = ("binds", "exec", "startup-config")
# These are read here, or say nothing of how a node routes.
READ_KEYS = (
    *CONFIGURING_KEYS,
    "kind",
    "group",
    "image",
    "sysctls",
    "cmd",
    "entrypoint",
    "labels",
    "position",
)
_KINDS = ("", "linux", "frr")


def first(key: str, layers: Sequence[Table]) -> tuple[str, Where] | None:
    """`layers` are the defaults, the kind's, the group's and the node's own; the last wins."""
    found = (layer for layer in reversed(layers) if scalar(layer.get(key)) is not None)
    return next(((as_text(layer[key]), layer.places[key]) for layer in found), None)


def _entries(key: str, layers: Sequence[Table]) -> Iterator[tuple[Any, Where]]:
    """containerlab joins the layers' lists."""
    for layer in layers:
        value = layer.get(key)
        if isinstance(value, Items):
            yield from zip(value, value.places, strict=True)
        elif isinstance(value, Table) and key == "sysctls":
            yield from ((f"{name}={as_text(value[name])}", value.places[name]) for name in value)
        elif scalar(value) is not None:
            raise layer.places[key].error(f"{key}: expected a list; see containerlab's topology definition")


def _files(name: str, layers: Sequence[Table], where: Where) -> Table:
    def path(text: str) -> str:
        return text.replace("__clabNodeName__", name)

    files = Table(where)
    if startup := first("startup-config", layers):
        if "\n" in startup[0] or "://" in startup[0]:
            raise startup[1].error("startup-config: only a file is read here; put the configuration in one")
        files.put("startup-config", path(startup[0]), startup[1])
    for bind, place in _entries("binds", layers):
        source, _, rest = as_text(bind).partition(":")
        if inside := rest.partition(":")[0]:
            files.put(posixpath.join("/", inside), path(source), place)
    return files


def node_keys(name: str, kind: str, layers: Sequence[Table], spare: Sequence[str], where: Where) -> Table:
    """`spare` are its interfaces that lead to no other node."""
    if kind not in _KINDS:
        raise other_router(name, f"an image of the kind {kind}", where)
    if image := first("image", layers):
        refuse_other_routers(name, *image)
    setup = Items(where)
    for interface in spare:
        setup.add(f"ip link add {shlex.quote(interface)} up type dummy", where)
    for setting, place in _entries("sysctls", layers):
        setup.add(f"sysctl -w {shlex.quote(as_text(setting))}", place)
    if start := [each for key in ("entrypoint", "cmd") if (each := first(key, layers))]:
        setup.add(" ".join(text for text, _ in start), start[-1][1])
    for command, place in _entries("exec", layers):
        setup.add(as_text(command), place)
    keys: Table = adopt({"config": _files(name, layers, where), "setup": setup}, where)
    return keys
