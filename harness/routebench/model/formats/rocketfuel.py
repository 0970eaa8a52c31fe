"""Rocketfuel's weights.intra: a line for each direction of a link, with two routers and a weight."""

import re
from collections.abc import Iterator

from routebench.model.document import Where
from routebench.model.formats.graph import Graph
from routebench.model.formats.weights import read_weight, scale_weights

_EDGE = re.compile(r"[^\s:]+\s+[^\s:]+\s+[-+.]?[0-9][-+0-9.,eE]*")


def lines_of(text: str, source: str) -> Iterator[tuple[list[str], Where]]:
    """The words of each line that is neither empty nor a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if words and not words[0].startswith("#"):
            yield words, Where(source, number)


def is_rocketfuel(text: str) -> bool:
    first = next(lines_of(text, ""), None)
    return bool(first and _EDGE.fullmatch(" ".join(first[0])) and not first[0][1].endswith((",", ";")))


def read_rocketfuel(text: str, source: str) -> Graph:
    graph = Graph(Where(source), lists_both_directions=True)
    for words, where in lines_of(text, source):
        if len(words) != 3:
            raise where.error("expected two routers and a weight, with spaces between them; mend the line")
        graph.join(words[0], words[1], {"weight": read_weight(words[2], where)}, True, where)
    scale_weights(graph)
    return graph
