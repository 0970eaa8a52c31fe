"""Tells a file's format from its content."""

import json
import re
from difflib import get_close_matches
from itertools import islice

from routebench.model.document import Where
from routebench.model.formats.dot import is_dot, read_dot
from routebench.model.formats.edge_table import read_edge_table
from routebench.model.formats.gml import read_gml
from routebench.model.formats.graph import Graph
from routebench.model.formats.graph_xml import read_xml
from routebench.model.formats.node_link import read_node_link
from routebench.model.formats.repetita import is_repetita, read_repetita
from routebench.model.formats.rocketfuel import is_rocketfuel, read_rocketfuel

_TELLING_KEYS = (
    "topology",
    "routers",
    "links",
    "generate",
    "duration",
    "protocol",
    "events",
    "sweep",
    "nodes",
)
_KEY = re.compile(r"""(?<![\w.-])([\w.-]{1,40}+)["']?[^\S\n]*+:""")


def has_our_keys(text: str) -> bool:
    """Whether it was meant as a scenario or a topology, even if it is not valid YAML or they are misspelt."""
    keys = dict.fromkeys(match[1].lower().partition(".")[0] for match in _KEY.finditer(text))
    return not keys.keys().isdisjoint((*_TELLING_KEYS, "format", "fabric")) or any(
        get_close_matches(key, _TELLING_KEYS, cutoff=0.82) for key in islice(keys, 100)
    )


def read_graph(text: str, source: str, suffix: str) -> Graph | None:
    start = text.lstrip()
    if start.startswith("```"):
        where = Where(source, text.count("\n", 0, len(text) - len(start)) + 1)
        raise where.error("a Markdown code fence stands here; remove it, and the one at the end")
    if start.startswith("<") and not start.startswith("<<"):
        return read_xml(text, source)
    if suffix in (".dot", ".gv") or is_dot(text):
        return read_dot(text, source)
    if suffix == ".gml" or re.search(r"^graph\s*\[", text, re.MULTILINE):
        return read_gml(text, source)
    if start.startswith("?SNDlib"):
        raise Where(source, 1).error("SNDlib's native format is not read; use its XML or GML of this network")
    if start.startswith("{"):
        return _read_json(text, source) if '"nodes"' in text else None
    if is_repetita(text):
        return read_repetita(text, source)
    is_table = suffix in (".csv", ".tsv")
    if not is_table and has_our_keys(text):
        return None
    if suffix == ".intra" or (not is_table and is_rocketfuel(text)):
        return read_rocketfuel(text, source)
    return read_edge_table(text, source, by_name=is_table)


def _read_json(text: str, source: str) -> Graph | None:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if '"topology"' in text or '"routers"' in text:
            return None  # our own form, which may be YAML
        where = Where(source, getattr(error, "lineno", None))
        problem = getattr(error, "msg", "it is nested too deeply, or a number is too long")
        raise where.error(f"this is not valid JSON: {problem}; mend it, or get the whole file") from None
    return read_node_link(data, source) if "nodes" in data else None
