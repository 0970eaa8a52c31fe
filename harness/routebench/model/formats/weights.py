"""Weights of any size, as costs: whole numbers from 1 to 65535 in the same proportions."""

import math
import re
from dataclasses import replace
from fractions import Fraction

from routebench.model.document import Where
from routebench.model.formats.graph import Graph

_HIGHEST_COST = 65535
NUMBER = re.compile(r"[-+]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})([eE][-+]?[0-9]{1,2})?")


def is_weight(text: str) -> bool:
    return bool(NUMBER.fullmatch(text)) and float(text) > 0


def read_weight(text: str, where: Where) -> Fraction:
    if not is_weight(text):
        raise where.error(f"cannot use {text[:40]!r} as a cost; write a number above 0")
    return Fraction(text)


def scale_weights(graph: Graph) -> None:
    """Each edge's `weight`, a `Fraction`, becomes its `cost`. An edge with none counts as 1."""
    weights = [edge.attributes.get("weight") for edge in graph.edges]
    if not any(weights):
        return
    distinct = {weight or Fraction(1) for weight in weights}
    factor = Fraction(math.lcm(*(weight.denominator for weight in distinct)))
    if max(distinct) * factor > _HIGHEST_COST:
        factor /= math.gcd(*(int(weight * factor) for weight in distinct))
    if max(distinct) * factor > _HIGHEST_COST:
        factor = _HIGHEST_COST / max(distinct)
        graph.remarks.append(
            f"the weights are multiplied by {float(factor):g} and rounded, to fit costs of 1 to "
            f"{_HIGHEST_COST}; paths of nearly equal weight may change places"
        )
    elif factor != 1:
        graph.remarks.append(
            f"the weights are multiplied by {float(factor):g}, since a cost is a whole number from 1 to "
            f"{_HIGHEST_COST}; their proportions are kept"
        )
    if without := weights.count(None):
        graph.remarks.append(f"{without} of {len(weights)} edges state no cost, and count as 1")
    graph.edges = [
        replace(edge, attributes={**edge.attributes, "cost": max(1, round((weight or 1) * factor))})
        for edge, weight in zip(graph.edges, weights, strict=True)
    ]
