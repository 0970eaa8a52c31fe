"""GraphML, and SNDlib's XML."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from routebench.model import limits
from routebench.model.document import Where
from routebench.model.files import unknown_format
from routebench.model.formats.graph import Attributes, Graph


@dataclass(slots=True)
class _Element:
    tag: str  # without its namespace
    attributes: dict[str, str]
    where: Where
    children: list[_Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def below(self, tag: str) -> Iterator[_Element]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.below(tag)


def _parse(text: str, source: str) -> _Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [_Element("", {}, Where(source))]
    count = 0

    def here() -> Where:
        return Where(source, parser.CurrentLineNumber + blank_lines)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > limits.NESTING or count > limits.VALUES:
            raise here().error(f"over {limits.NESTING} levels or {limits.VALUES:,} elements; use fewer")
        element = _Element(tag.rpartition(":")[2], attributes, here())
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(*_: object) -> None:
        raise here().error("XML entities are not expanded here; remove the DOCTYPE and write them out")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise here().error(f"this is not valid XML: {problem}; mend it, or get the whole file") from None
    return stack[0].children[0]


def read_xml(text: str, source: str) -> Graph:
    root = _parse(text, source)
    graph = Graph(Where(source))
    if root.tag == "graphml":
        _read_graphml(root, graph)
    elif root.tag == "network":
        _read_sndlib(root, graph)
    else:
        raise unknown_format(root.where, f"<{root.tag}> is neither GraphML nor an SNDlib network")
    return graph


def _read_graphml(root: _Element, graph: Graph) -> None:
    graphs = list(root.below("graph"))
    for extra in (*graphs[1:], *root.below("hyperedge")):
        raise extra.where.error(
            "hyperedges, nested graphs and second graphs are not read; save one flat graph"
        )
    names: dict[str | None, str] = {}
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for key in root.below("key"):
        name = names[key.attributes.get("id")] = key.attributes.get("attr.name", key.attributes.get("id", ""))
        for default in key.below("default"):
            for kind, values in defaults.items():
                if key.attributes.get("for", "all") in (kind, "all"):
                    values[name] = default.text

    def values_of(element: _Element) -> Attributes:
        label = next(element.below("NodeLabel"), None)  # yEd
        drawn = {"label": label.text} if label else {}
        keys = ((data.attributes.get("key", ""), data.text) for data in element.below("data"))
        return {**defaults[element.tag], **drawn, **{names.get(key, key): text for key, text in keys}}

    for node in root.below("node"):
        graph.add_node(node.attributes.get("id"), values_of(node), node.where)
    for edge in root.below("edge"):
        usual = "true" if graphs and graphs[0].attributes.get("edgedefault") == "directed" else "false"
        directed = edge.attributes.get("directed", usual) in ("true", "1")
        graph.add_edge({**values_of(edge), **edge.attributes}, directed, edge.where)


def _read_sndlib(root: _Element, graph: Graph) -> None:
    """Its costs are prices, not metrics."""
    for node in root.below("node"):
        graph.add_node(node.attributes.get("id"), {}, node.where)
    for link in root.below("link"):
        values = {tag: part.text for tag in ("source", "target", "capacity") for part in link.below(tag)}
        graph.add_edge(values, False, link.where)
