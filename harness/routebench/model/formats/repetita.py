"""REPETITA's graphs: a table of nodes, then one of directed edges that name them by position."""

from routebench.model.document import Where
from routebench.model.formats.graph import Attributes, Graph
from routebench.model.formats.rocketfuel import lines_of
from routebench.model.formats.weights import NUMBER, read_weight, scale_weights

_Row = tuple[list[str], Where]
_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay"}


def is_repetita(text: str) -> bool:
    first = next(lines_of(text, ""), None)
    return bool(first and first[0][0] == "NODES" and len(first[0]) <= 2)


def _tables(text: str, source: str) -> dict[str, list[_Row]]:
    tables: dict[str, list[_Row]] = {}
    promised: dict[str, _Row] = {}
    name = "NODES"
    for words, where in lines_of(text, source):
        if words[0] in _COLUMNS and len(words) <= 2:
            name = words[0]
            if name in tables:
                raise where.error(f"a second {name} table starts here; keep one graph in a file")
            tables[name], promised[name] = [], (words[1:], where)
        elif len(words) != len(_COLUMNS[name].split()):
            raise where.error(f"expected the columns '{_COLUMNS[name]}'; mend the line")
        elif " ".join(words).lower() != _COLUMNS[name]:
            tables[name].append((words, where))
    if "EDGES" not in tables:
        raise Where(source).error("this REPETITA graph has no EDGES table; get the whole file")
    for name, (count, where) in promised.items():
        if count not in ([], [str(len(tables[name]))]):
            found = len(tables[name])
            raise where.error(
                f"{name} says {count[0][:20]}, but {found} follow; mend it, or get the whole file"
            )
    return tables


def _link_keys(bandwidth: str, delay: str, where: Where) -> Attributes:
    for column, text in (("bw", bandwidth), ("delay", delay)):
        if not NUMBER.fullmatch(text):
            raise where.error(f"cannot read {text[:40]!r} as {column}; write a number")
    given = {"speed": (bandwidth, "kbit"), "delay": (delay, "us")}
    return {key: f"{float(text):.12g}{unit}" for key, (text, unit) in given.items() if float(text)}


def read_repetita(text: str, source: str) -> Graph:
    graph, tables = Graph(Where(source), lists_both_directions=True), _tables(text, source)
    for position, (words, where) in enumerate(tables["NODES"]):
        graph.add_node(position, {"label": words[0]}, where)
    for (_, start, end, weight, bandwidth, delay), where in tables["EDGES"]:
        attributes = {"source": start, "target": end, "weight": read_weight(weight, where)}
        graph.add_edge(attributes, True, where, _link_keys(bandwidth, delay, where))
    scale_weights(graph)
    return graph
