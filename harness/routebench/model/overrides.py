"""`--set` and `sweep`: values put into a scenario by dotted key."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.document import Items, Plain, Table, Where, adopt, as_text, native, scalar
from routebench.model.schema import ScenarioSpec, keys_of
from routebench.model.topology import Topologies, spell_out
from routebench.model.yaml_reader import read_yaml
from routerd.core.settings import redact, suggest

_STEP = r'"[^"]+"|[^."]+'
_FIXED = ("sweep", "expect", "format", "name", "description", "own_configs")  # one for the whole scenario


@dataclass(frozen=True)
class Assignment:
    steps: tuple[str, ...]
    value: Any
    where: Where

    @property
    def key(self) -> str:
        return ".".join(self.steps)


@dataclass(frozen=True)
class Choice:
    label: str
    assignments: tuple[Assignment, ...]


@dataclass(frozen=True)
class Axis:
    column: str
    choices: tuple[Choice, ...]
    labelled: bool
    where: Where


def split_key(key: str, where: Where) -> tuple[str, ...]:
    if not re.fullmatch(rf"({_STEP})(\.({_STEP}))*", key) or key.count(".") > limits.NESTING:
        raise where.error('cannot read the key; write it like link_defaults.loss or routers."a.b".start')
    steps = tuple(step.strip('"') for step in re.findall(_STEP, key))
    if steps[0] not in keys_of(ScenarioSpec):
        raise where.error(f"unknown key {steps[0]!r}; {suggest(steps[0], keys_of(ScenarioSpec))}")
    return steps


def parse_override(text: str) -> Assignment:
    """Its errors name the flag and the key, never the value, which may be a secret."""
    key, equals, written = text.partition("=")
    if not equals or not written.strip():
        name = re.split(r"[\s:]", key)[0]
        raise InputError(f"--set {name}: the value is missing; write --set dotted.key=value")
    where = Where(f"--set {key.strip()}")
    structured = written.lstrip().startswith(("[", "{", '"', "'"))
    value = read_yaml(written, where.source, numbered=False) if structured else Plain(written.strip())
    return Assignment(split_key(key.strip(), where), value, where)


def assign(root: Table, assignment: Assignment, topologies: Topologies) -> Table:
    """A copy of `root` with the value in place. It shares all that did not change."""
    steps, where = assignment.steps, assignment.where
    if steps[0] == "sweep" and len(steps) > 1:
        steps = ("sweep", ".".join(steps[1:]))
    if steps[0] == "topology" and len(steps) > 1 and "topology" in root:
        root = root.copy()
        data, _ = topologies.open(root["topology"], root.places["topology"])
        into_parts = steps[1] in ("routers", "links") and len(steps) > 2
        root["topology"] = spell_out(data) if into_parts else data

    def put(node: Any, depth: int) -> Any:
        if depth == len(steps):
            return assignment.value
        step, above = steps[depth], ".".join(steps[:depth])
        if scalar(node) is None:
            is_list = steps[depth - 1] in ("traffic", "probes", "events", "keys", "links") and step == "0"
            node = Items(where) if is_list else Table(where)
        if not isinstance(node, Table | Items):
            raise where.error(f"{above} is one value, with no {step!r} inside; set {above} as a whole")
        node, last = node.copy(), depth == len(steps) - 1
        if isinstance(node, Table):
            node.put(step, put(node.get(step), depth + 1), where if last else node.places.get(step, where))
            return node
        if not re.fullmatch(r"[0-9]{1,9}", step) or int(step) > len(node):
            raise where.error(
                f"{above} is a list of {len(node)}; name an entry from 0, or {len(node)} to add"
            )
        index = int(step)
        if index == len(node):
            node.add(None, where)
        node[index] = put(node[index], depth + 1)
        node.places[index] = where if last else node.places[index]
        return node

    result: Table = put(root, 0)
    return result


def _label(assignment: Assignment, position: int) -> str:
    value = assignment.value
    if assignment.steps[-1] == "secret":
        return f"<redacted {position + 1}>"
    if not isinstance(value, dict | list):
        return "null" if value is None else as_text(value)
    shown = native(value)
    suffix = "" if redact(shown) == shown else f" ({position + 1})"
    return json.dumps(redact(shown), ensure_ascii=False) + suffix


def _swept(key: str, value: Any, where: Where) -> Assignment:
    steps = split_key(key, where)
    if steps[0] in _FIXED:
        raise where.error(f"sweep: {steps[0]!r} holds for the whole scenario; take it out of the sweep")
    return Assignment(steps, value, where)


def _plain_axis(key: str, values: Items, where: Where) -> Axis:
    assignments = [_swept(key, value, place) for value, place in zip(values, values.places, strict=True)]
    choices = tuple(Choice(_label(one, index), (one,)) for index, one in enumerate(assignments))
    if len({choice.label for choice in choices}) < len(choices):
        raise where.error(f"sweep.{key}: a value is listed twice; remove one, or use repeat")
    return Axis(key, choices, False, where)


def _labelled_axis(column: str, cases: Table, where: Where) -> Axis:
    choices = []
    for label, values in cases.items():
        if not isinstance(values, Table):
            raise cases.places[label].error(
                f"sweep.{column}.{label}: expected dotted keys and values, like {{settings.ospf.hello: 1s}}; "
                "or give the axis a list of values"
            )
        choices.append(Choice(label, tuple(_swept(key, values[key], values.places[key]) for key in values)))
    return Axis(column, tuple(choices), True, where)


def read_axes(root: Table) -> list[Axis]:
    sweep = root.get("sweep")
    if scalar(sweep) is None:
        return []
    if not isinstance(sweep, Table):
        raise root.places["sweep"].error("sweep: write it like {link_defaults.loss: [0%, 10%]}")
    axes = []
    owners: dict[tuple[str, ...], str] = {}
    for key, values in sweep.items():
        where = sweep.places[key]
        if not isinstance(values, Items | Table) or not values:
            raise where.error(f"sweep.{key}: list at least one value, like [0%, 10%]")
        axis = (
            _plain_axis(key, values, where)
            if isinstance(values, Items)
            else _labelled_axis(key, values, where)
        )
        for one in (one for choice in axis.choices for one in choice.assignments):
            if owners.setdefault(one.steps, key) != key:
                raise one.where.error(f"sweep: {owners[one.steps]} and {key} both set {one.key}; keep one")
        axes.append(axis)
    return axes


def narrow(axes: Sequence[Axis], text: str) -> list[Axis] | None:
    """The axes after a `--set` that names one of them; None if it names none."""
    key, _, written = (part.strip() for part in text.partition("="))
    axis = next((axis for axis in axes if axis.column == key), None)
    if axis is None:
        return None
    where = Where(f"--set {key}")
    if axis.labelled:
        labels = {choice.label: choice for choice in axis.choices}
        picked = [written] if written in labels else [label.strip() for label in written.split(",")]
        for label in picked:
            if label not in labels:
                raise where.error(f"the sweep has no label {label!r}; {suggest(label, labels)}")
        narrowed = Axis(key, tuple(labels[label] for label in dict.fromkeys(picked)), True, where)
    else:
        narrowed = _plain_axis(key, adopt([parse_override(text).value], where), where)
    return [narrowed if other is axis else other for other in axes]
