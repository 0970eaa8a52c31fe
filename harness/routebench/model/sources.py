"""Finds what a name or path means, and reads it whatever its format."""

from dataclasses import dataclass
from pathlib import Path

from routebench.model import files, limits
from routebench.model.document import Table, Where, adopt, placed_in
from routebench.model.generators import generator_named
from routebench.model.schema import check_format
from routebench.model.yaml_reader import read_yaml
from routerd.core.settings import suggest

_SCENARIO_ONLY = ("topology", "duration", "protocol", "events", "traffic", "sweep")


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


def find(name: str, folder: Path, kinds: tuple[files.Kind, ...], where: Where | None = None) -> Source:
    """A file comes before a bundled name, and that before a generator. `where` is where it was named."""
    path = folder / name
    if files.is_file(path):
        return read_source(path)
    known = {key: found for kind in reversed(kinds) for key, found in files.bundled(kind).items()}
    if name in known:
        return read_source(known[name])
    generator = generator_named(name)
    if generator:
        return Source(name, adopt(generator, where or Where(name)))
    if "/" in name or "." in name:
        problem = f"there is no file {str(path)!r}; check the path"
        problem += ", which is relative to the scenario file" if folder != Path() else ""
    else:
        hint = suggest(name, [*known, "ring6", "grid3x4", "random20"])
        problem = f"{name!r} is neither a file nor a bundled name; {hint}"
    raise where.error(problem) if where else Where(name).error(problem)


def read_source(path: Path) -> Source:
    where = Where(str(path))
    raw = files.read_bytes(path, limits.YAML_BYTES)
    data = read_yaml(files.decode(raw, str(path)), str(path))
    if not isinstance(data, Table):
        found = "is empty" if data is None else "does not hold keys and values"
        raise where.error(f"the file {found}; start with a line like 'topology: line3'")
    with placed_in(data):
        check_format(data)
    return Source(path.stem, data, path)
