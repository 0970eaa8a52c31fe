"""GML: nested lists of keys and values."""

import html
import re
from collections.abc import Iterator

from routebench.model import limits
from routebench.model.document import Where
from routebench.model.formats.graph import Attributes, Graph

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|\w{1,32});")


def _tokens(text: str, source: str) -> Iterator[tuple[str, Where]]:
    line, counted = 1, 0
    for count, match in enumerate(_TOKEN.finditer(text)):
        if count > 2 * limits.VALUES:  # each comes with a key
            raise Where(source, line).error(f"more than {limits.VALUES:,} values; use fewer")
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if not match[0].startswith("#"):
            yield match[0], Where(source, line)


def _text(token: str, where: Where) -> str:
    if not token.startswith('"'):
        return token
    if len(token) < 2 or not token.endswith('"'):
        raise where.error("a quote is never closed; close it, or get the whole file")
    return _ENTITY.sub(lambda match: html.unescape(match[0]), token[1:-1])


def read_gml(text: str, source: str) -> Graph:
    graph = Graph(Where(source))
    open_lists: list[tuple[str, Attributes, Where]] = [("", {}, graph.where)]
    edges: list[tuple[Attributes, Where]] = []
    graphs = []
    tokens = _tokens(text, source)
    for key, where in tokens:
        if key == "]" and len(open_lists) > 1:
            path = [name for name, _, _ in open_lists[1:]]
            _, values, opened = open_lists.pop()
            if path == ["graph", "node"]:
                graph.add_node(values.get("id"), values, opened)
            elif path == ["graph", "edge"] and len(edges) <= 2 * limits.LINKS:  # `add_edge` refuses the rest
                edges.append((values, opened))
            elif path == ["graph"]:
                graphs.append(values)
            continue
        value, _ = next(tokens, ("]", where))
        if not _KEY.fullmatch(key) or value == "]":
            raise where.error(
                "this is not valid GML: expected a key and its value; check quotes and brackets"
            )
        if value != "[":
            open_lists[-1][1][key] = _text(value, where)
        elif len(open_lists) > limits.NESTING:
            raise where.error(f"values are nested more than {limits.NESTING} deep; flatten them")
        else:
            open_lists.append((key, {}, where))
    if len(open_lists) > 1:
        raise open_lists[-1][2].error("a [ is never closed; close it, or get the whole file")
    if len(graphs) != 1:
        raise graph.where.error(f"it holds {len(graphs)} lists 'graph [ ... ]'; give a GML file with one")
    for values, where in edges:
        graph.add_edge(values, graphs[0].get("directed") == "1", where)
    return graph
