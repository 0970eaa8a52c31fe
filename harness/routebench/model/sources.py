"""Finds what a name or path means, and reads it whatever its format."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from routebench.errors import InputError
from routebench.model import files, limits
from routebench.model.document import Table, Where, adopt, placed_in
from routebench.model.formats.clab import read_clab, substitute
from routebench.model.formats.graph import to_topology
from routebench.model.formats.kathara import looks_like_kathara, read_kathara
from routebench.model.formats.netlab import is_netlab, read_netlab
from routebench.model.formats.recognise import has_our_keys, read_graph
from routebench.model.generators import generator_named
from routebench.model.schema import Heading, ScenarioSpec, TopologySpec, check_format, keys_of
from routebench.model.yaml_reader import read_yaml
from routerd.core.settings import suggest

_SCENARIO_ONLY = ("topology", "duration", "protocol", "events", "traffic", "sweep")
_TEMPLATE = re.compile(r"^ *\{\{-? *(range|if|define|end|\$)", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    name: str
    data: Table
    path: Path | None = None
    warnings: tuple[str, ...] = ()  # what an importer left out

    @property
    def is_topology(self) -> bool:
        describes_network = any(key in self.data for key in ("routers", "links", "generate"))
        return describes_network and not any(key in self.data for key in _SCENARIO_ONLY)


def find(
    name: str,
    folder: Path,
    kinds: tuple[files.Kind, ...],
    where: Where | None = None,
    own_configs: bool = False,
) -> Source:
    """A file comes before a bundled name, and that before a generator. `where` is where it was named."""
    path = folder / name
    if files.is_file(path):
        return read_source(path, own_configs)
    if files.is_file(path / "lab.conf"):  # Kathará names a lab by its folder
        return read_source(path / "lab.conf", own_configs)
    known = {key: found for kind in reversed(kinds) for key, found in files.bundled(kind).items()}
    if name in known:
        return read_source(known[name])
    generator = generator_named(name)
    if generator:
        return Source(name, adopt(generator, where or Where(name)))
    if os.path.isdir(path):
        problem = f"{str(path)!r} is a folder; name a file in it"
    elif "/" in name or "." in name:
        problem = f"there is no file {str(path)!r}; check the path"
        problem += ", which is relative to the scenario file" if folder != Path() else ""
    else:
        hint = suggest(name, [*known, "ring6", "grid3x4", "random20", "leafspine2x4", "fattree4"])
        problem = f"{name!r} is neither a file nor a bundled name; {hint}"
    raise where.error(problem) if where else InputError(problem)


def read_source(path: Path, own_configs: bool = False) -> Source:
    """The content tells the format, so a file's name does not matter."""
    name, source = re.sub(r"\.clab$", "", path.stem), str(path)
    text = files.decode(files.read_bytes(path, limits.GRAPH_BYTES), source)
    if looks_like_kathara(text):
        files.check_size(text.encode(), limits.YAML_BYTES, Where(source))
        data, warnings = read_kathara(text, path, own_configs)
        return Source(name, data, path, warnings)
    graph = read_graph(text, source, path.suffix.lower())
    if graph:
        data, warnings = to_topology(graph)
        return Source(name, data, path, warnings)
    files.check_size(text.encode(), limits.YAML_BYTES, Where(source))
    if name != path.stem or _looks_like_clab(text):
        if template := _TEMPLATE.search(text):
            raise Where(source, text.count("\n", 0, template.start()) + 1).error(
                "a Go template is not rendered here; give the file that containerlab renders from it"
            )
        data, warnings = read_clab(
            _read_table(substitute(text, os.environ, Where(source)), source), own_configs
        )
        return Source(name, data, path, warnings)
    data = _read_table(text, source)
    if is_netlab(data):
        data, warnings = read_netlab(data)
        return Source(name, data, path, warnings)
    inner = data.get("topology")
    if isinstance(inner, Table) and "nodes" in inner and "duration" not in data:
        data, warnings = read_clab(data, own_configs)
        return Source(name, data, path, warnings)
    with placed_in(data):
        check_format(data)
    if isinstance(inner, Table) and set(data) <= {"topology", *keys_of(Heading)}:
        # A topology that was cut from a scenario with its key.
        for key in data.keys() - {"topology"}:
            inner.put(key, data[key], data.places[key])
        data = inner
    return Source(name, data, path)


def _looks_like_clab(text: str) -> bool:
    """Before parsing, since its variables come first."""
    keys = set(re.findall(r"^( *\w+):", text, re.MULTILINE))
    return "topology" in keys and "duration" not in keys and bool(keys & {"  nodes", "    nodes"})


def _read_table(text: str, source: str) -> Table:
    try:
        data = read_yaml(text, source)
    except InputError:
        if has_our_keys(text) or source.endswith((".yaml", ".yml")):
            raise
        raise files.unknown_format(Where(source)) from None
    if data is None:
        raise Where(source).error("the file is empty; start with a line like 'topology: line3'")
    if not isinstance(data, Table):
        raise files.unknown_format(Where(source), "the file does not hold keys and values, or a graph")
    if not has_our_keys(text) and not set(data) <= {*keys_of(ScenarioSpec), *keys_of(TopologySpec)}:
        raise files.unknown_format(Where(source))
    return data
