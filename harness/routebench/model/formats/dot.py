"""Graphviz's dot language, after the grammar in its manual."""

import html
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import NamedTuple

from routebench.model import limits
from routebench.model.document import Where
from routebench.model.formats.graph import Attributes, Graph
from routebench.model.formats.weights import is_weight, read_weight, scale_weights

_GAP = r"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)"
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_WORD = r"(?:[^\W\d]|[^\x00-\x7f\s])(?:\w|[^\x00-\x7f\s])*+|-?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)"
_OPENING = re.compile(
    rf"{_GAP}*+(?:strict{_GAP}++)?(?:di)?graph\b{_GAP}*+(?:{_QUOTED}|{_WORD})?{_GAP}*+\{{",
    re.DOTALL | re.IGNORECASE,
)
_TOKEN = re.compile(
    rf"(?P<gap>{_GAP}++)|(?P<quoted>{_QUOTED})|(?P<sign>--|->)|(?P<word>{_WORD})|.", re.DOTALL
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_COSTS = ("cost", "metric", "weight")
_NAME, _END = "a name", "the end of the file"


class _Token(NamedTuple):
    kind: str  # _NAME, _END, a keyword or a sign
    text: str
    where: Where


def is_dot(text: str) -> bool:
    return bool(_OPENING.match(text))


def _end_of_markup(text: str, start: int, where: Where) -> int:
    depth = 0
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    raise where.error("a < is never closed; close it, or get the whole file")


def _tokens(text: str, source: str) -> Iterator[_Token]:
    position, line, count = 0, 1, 0
    while match := _TOKEN.match(text, position):
        where, end, count = Where(source, line), match.end(), count + 1
        if count > 4 * limits.VALUES:
            raise where.error(f"more than {limits.VALUES:,} values; use fewer")
        if match["quoted"]:
            yield _Token(_NAME, match[0][1:-1].replace("\\\n", "").replace('\\"', '"'), where)
        elif match["word"]:
            if re.match(r"[\w.]", text[end : end + 1]):
                raise where.error("a name starts with a digit or holds a dot; put it in double quotes")
            yield _Token(match[0].lower() if match[0].lower() in _KEYWORDS else _NAME, match[0], where)
        elif match[0] == "<":
            end = _end_of_markup(text, position, where)
            yield _Token(_NAME, html.unescape(re.sub("<[^<>]*>", " ", text[position + 1 : end - 1])), where)
        elif match[0] == '"':
            raise where.error("a quote is never closed; close it, or get the whole file")
        elif not match["gap"]:
            yield _Token(match[0], match[0], where)
        position, line = end, line + text.count("\n", position, end)
    while True:
        yield _Token(_END, "", Where(source, line))


@dataclass
class _Scope:
    """A graph or subgraph: its defaults so far, and the nodes in it."""

    node: Attributes = field(default_factory=dict)
    edge: Attributes = field(default_factory=dict)
    members: dict[str, None] = field(default_factory=dict)
    depth: int = 0


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self._tokens = _tokens(text, source)
        self._next = next(self._tokens)
        self.graph = Graph(Where(source))
        self._strict = self._skip("strict")
        self._directed = self._take("graph", "digraph").kind == "digraph"
        self._known: dict[object, Attributes] = {}  # a strict graph's edges, by their ends
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._steps = 0

    def _take(self, *kinds: str) -> _Token:
        token = self._next
        if token.kind not in kinds:
            wanted = " or ".join(kind if kind in (_NAME, _END) else repr(kind) for kind in kinds)
            found = token.kind if token.kind == _END else repr(token.text[:40])
            raise token.where.error(
                f"this is not valid dot: expected {wanted}, not {found}; check the brackets, "
                "and put a name that holds punctuation in double quotes"
            )
        self._next = next(self._tokens)
        return token

    def _skip(self, *kinds: str) -> bool:
        return self._next.kind in kinds and bool(self._take(*kinds))

    def _name(self) -> str:
        pieces = [self._take(_NAME).text]
        while self._skip("+"):
            pieces.append(self._take(_NAME).text)
        return unicodedata.normalize("NFC", "".join(pieces))

    def _attributes(self) -> Attributes:
        found = {}
        while self._skip("["):
            while not self._skip("]"):
                key = self._name()
                value = self._name() if self._skip("=") else "true"
                if key in (*_COSTS, "label", "taillabel", "headlabel", "dir", "style", "delay", "bandwidth"):
                    found[key] = value
                self._skip(",", ";")
        return found

    def _count(self, steps: int, where: Where) -> None:
        """A subgraph that is named again and again makes much of a small file."""
        self._steps += steps
        if self._steps > limits.VALUES:
            raise where.error(
                f"with its subgraphs spelled out it has over {limits.VALUES:,} values; use fewer"
            )

    def read(self) -> None:
        if self._next.kind == _NAME:
            self._name()
        self._body(_Scope())
        if self._next.kind in ("strict", "graph", "digraph"):
            raise self._next.where.error("a second graph starts here; keep one in a file")
        self._skip(";")
        self._take(_END)

    def _body(self, scope: _Scope) -> None:
        where = self._take("{").where
        if scope.depth > limits.NESTING:
            raise where.error(f"subgraphs are nested more than {limits.NESTING} deep; flatten them")
        while not self._skip("}"):
            if self._next.kind == _END:
                raise where.error("a { is never closed; close it, or get the whole file")
            if self._next.kind in ("graph", "node", "edge"):
                kind = self._take("graph", "node", "edge").kind
                {"node": scope.node, "edge": scope.edge}.get(kind, {}).update(self._attributes())
            elif self._next.kind != ";":
                self._statement(scope)
            self._skip(";")

    def _statement(self, scope: _Scope) -> None:
        where, is_subgraph = self._next.where, self._next.kind in ("subgraph", "{")
        first = None if is_subgraph else self._name()
        if first is not None and self._skip("="):
            self._name()
            return
        groups = [self._group(scope, first)]
        while self._next.kind in ("--", "->"):
            self._take("->" if self._directed else "--")
            groups.append(self._group(scope))
        attributes = self._attributes()
        if len(groups) == 1 and not is_subgraph:
            for name in groups[0]:
                self.graph.nodes[name][0].update(attributes)
        for tails, heads in pairwise(groups):
            self._count(len(tails) * len(heads), where)
            for tail, head in product(tails, heads):
                self._edge(tail, head, attributes, scope, where)

    def _group(self, scope: _Scope, name: str | None = None) -> list[str]:
        """A subgraph, or nodes with commas between them."""
        where = self._next.where
        if name is None and self._next.kind in ("subgraph", "{"):
            inner = _Scope(dict(scope.node), dict(scope.edge), depth=scope.depth + 1)
            if self._skip("subgraph") and self._next.kind == _NAME:
                inner.members = self._subgraphs.setdefault(self._name(), {})
            self._body(inner)
            names = list(inner.members)
        else:
            names = []
            while not names or self._skip(","):
                names.append(name if name is not None and not names else self._name())
                while self._skip(":"):  # a port, and a point of the compass
                    self._name()
        self._count(len(names), where)
        for each in names:
            if each not in self.graph.nodes:
                self.graph.add_node(each, dict(scope.node), where)
            scope.members[each] = None
        return names

    def _edge(self, tail: str, head: str, attributes: Attributes, scope: _Scope, where: Where) -> None:
        ends = (tail, head) if self._directed else frozenset((tail, head))
        if self._strict and ends in self._known:
            self._known[ends].update(attributes)
            return
        values = self._known[ends] = {**scope.edge, **attributes, "source": tail, "target": head}
        self.graph.add_edge(values, self._directed and values.get("dir") not in ("both", "none"), where)


def _read_costs(graph: Graph) -> None:
    """From an attribute that says so, or else from what a drawing shows: a number on each edge or end."""
    edges = graph.edges

    def every_edge_has(*keys: str) -> bool:
        return bool(edges) and all(is_weight(edge.attributes.get(key, "")) for edge in edges for key in keys)

    key = next((key for key in _COSTS if any(key in edge.attributes for edge in edges)), None)
    if key == "weight" and not all(is_weight(edge.attributes.get(key, "1")) for edge in edges):
        graph.remarks.append("the edges' weight is left out, since not each is a number above 0")
        key = None
    if key is None and every_edge_has("taillabel", "headlabel"):
        graph.remarks.append("the number at each end of an edge is read as that router's cost")
        key, graph.lists_both_directions, graph.edges = "taillabel", True, []
        for edge in edges:
            back = {"taillabel": edge.attributes["headlabel"]}
            graph.edges.append(replace(edge, directed=True))
            graph.edges.append(
                replace(edge, source=edge.target, target=edge.source, attributes=back, directed=True)
            )
    elif key is None and every_edge_has("label"):
        graph.remarks.append("the edges' labels are read as their costs")
        key = "label"
    for edge in graph.edges:
        written = edge.attributes.get(key or "")
        for each in _COSTS:
            edge.attributes.pop(each, None)
        if written is not None:
            edge.attributes["weight"] = read_weight(written, edge.where)
    scale_weights(graph)


def read_dot(text: str, source: str) -> Graph:
    parser = _Parser(text, source)
    parser.read()
    graph = parser.graph
    for name, (attributes, _) in graph.nodes.items():
        # A label is often a caption, so it names only a node whose own name is a number.
        label = attributes.pop("label", "")
        if re.fullmatch("n?[0-9]+", name):
            attributes["label"] = re.sub(r"\\[nlr]", " ", label).replace("\\N", name)
    drawn = [edge for edge in graph.edges if "invis" not in edge.attributes.get("style", "")]
    if hidden := len(graph.edges) - len(drawn):
        graph.remarks.append(f"left out: {hidden} invisible edge{'s' * (hidden > 1)}")
    graph.edges = drawn
    _read_costs(graph)
    return graph
