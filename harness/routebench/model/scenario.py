"""Loads a scenario: a file, a bundled name or a mapping, with its overrides and its sweep."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from routebench.errors import InputError
from routebench.model import limits, sources
from routebench.model.document import Table, Where, adopt, message_at, placed_in
from routebench.model.expect import Expectation, read_expectations
from routebench.model.overrides import Assignment, Axis, Choice, assign, narrow, parse_override, read_axes
from routebench.model.own.node import OwnNode
from routebench.model.own.reading import NodeReader
from routebench.model.schema import (
    IPV6_LEAST_MTU,
    Heading,
    OwnConfigs,
    ScenarioSpec,
    check_format,
    keys_of,
    parse,
)
from routebench.model.topology import Topologies, Topology
from routebench.record.columns import EVENT_KEYS, EVENT_METRICS, RUN_KEYS, RUN_RESULTS
from routerd.core.settings import Place, SettingError, redact

_COLUMNS = frozenset((*RUN_KEYS, *RUN_RESULTS, *EVENT_KEYS, *EVENT_METRICS))
_BARE_DURATION = 30.0  # after the last router starts


@dataclass(frozen=True)
class Point:
    """The scenario at one point of its sweep."""

    data: Table = field(repr=False)  # with its topology inline
    spec: ScenarioSpec = field(repr=False)
    topology: Topology = field(repr=False)
    swept: dict[str, str]
    warnings: list[str]
    reader: NodeReader = field(repr=False)
    nodes: Mapping[str, OwnNode] = field(default_factory=dict, repr=False)  # the planner reads them

    def warn(self, place: Place, problem: str) -> None:
        self.warnings.append(message_at(self.data, place, problem))


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    source: str  # the file or name that it came from
    expect: tuple[Expectation, ...]
    is_bare_topology: bool
    axes: tuple[Axis, ...] = field(repr=False)
    data: Table = field(repr=False)
    overrides: tuple[Assignment, ...] = field(repr=False)
    topologies: Topologies = field(repr=False)
    warnings: tuple[str, ...] = ()

    def _axes_beside(self, flags: Sequence[Assignment]) -> list[Axis]:
        flagged = {flag.key for flag in flags}
        return [axis for axis in self.axes if axis.labelled or axis.column not in flagged]

    def count_points(self, flags: Sequence[Assignment] = ()) -> int:
        return math.prod(len(axis.choices) for axis in self._axes_beside(flags))

    def points(self, flags: Sequence[Assignment] = ()) -> Iterator[Point]:
        """`flags` are options such as --protocol. They win over the file, and end a sweep of their key."""
        axes = self._axes_beside(flags)
        for choices in itertools.product(*(axis.choices for axis in axes)):
            yield self._point(list(zip(axes, choices, strict=True)), [*self.overrides, *flags])

    def _parse(self, data: Table) -> ScenarioSpec:
        """If it has faults, those of its topology are told with them."""
        try:
            with placed_in(data):
                if set(data) <= set(keys_of(ScenarioSpec)):
                    for key, example in (("topology", "line3"), ("duration", "60s")):
                        if data.get(key) is None:
                            raise SettingError(
                                (), f"the key {key!r} is missing; add a line like '{key}: {example}'"
                            )
                return parse(ScenarioSpec, data)
        except InputError as error:
            faults = error.faults
        try:
            if data.get("topology") is not None:
                self.topologies.read(data["topology"], data.places["topology"])
        except InputError as error:
            # A setting in the topology is found twice, and the first time its path starts with `topology.`.
            known = {fault.replace(": topology.", ": ", 1) for fault in faults}
            faults += (fault for fault in error.faults if fault not in known)
        raise InputError("\n".join(faults))

    def _point(self, chosen: list[tuple[Axis, Choice]], overrides: list[Assignment]) -> Point:
        warnings = list(self.warnings)
        warnings += [
            f"{override.where} replaces a value that the sweep's {axis.column} = {choice.label} sets"
            for override in overrides
            for axis, choice in chosen
            if any(one.steps == override.steps for one in choice.assignments)
        ]
        data = self.data.copy()
        assignments = [one for _, choice in chosen for one in choice.assignments] + overrides
        # A whole goes in before its parts, so that it cannot wipe out a swept value.
        for assignment in sorted(assignments, key=lambda one: len(one.steps)):
            if assignment.steps[0] == "topology" and len(assignment.steps) > 1 and "topology" in data:
                warnings += self.topologies.open(data["topology"], data.places["topology"])[1]
            data = assign(data, assignment, self.topologies)
        spec = self._parse(data)
        topology = self.topologies.read(data["topology"], data.places["topology"])
        data["topology"] = topology.data
        swept = {axis.column: choice.label for axis, choice in chosen if axis.column not in _COLUMNS}
        return Point(data, spec, topology, swept, [*warnings, *topology.warnings], self.topologies.nodes)


def _own_configs(overrides: Sequence[str], data: Table | None = None) -> bool:
    """It decides how a lab's file is read, so it is wanted before the other keys."""
    written = Table(Where("scenario"))
    if data and "own_configs" in data:
        written.put("own_configs", data["own_configs"], data.places["own_configs"])
    for text in overrides:
        if text.partition("=")[0].strip() == "own_configs":
            override = parse_override(text)
            written.put("own_configs", override.value, override.where)
    with placed_in(written):
        return parse(OwnConfigs, written).own_configs


def _open(source: str | Path | Mapping[str, Any], own_configs: bool) -> sources.Source:
    if not isinstance(source, Mapping):
        return sources.find(str(source), Path(), ("scenarios", "topologies"), own_configs=own_configs)
    data = adopt(source, Where("scenario"))
    with placed_in(data):
        check_format(data)
    return sources.Source("scenario", data)


def _around(written: Table, topologies: Topologies) -> Table:
    """The scenario that a bare topology runs in."""
    topology = topologies.read(written, written.where)
    spec = topology.spec
    routers = [spec.router_defaults, *spec.routers.values()]
    externals = (one for router in routers if isinstance(router.externals, tuple) for one in router.externals)
    mtus = (mtu for link in (spec.link_defaults, *spec.links) for mtu in (link.mtu or {}).values())
    needs_ipv4 = (
        any(len(external.prefix.network) == 4 for external in externals)
        or any(mtu < IPV6_LEAST_MTU for mtu in mtus)
        or redact(written) != written  # OSPFv3 has no keys
    )
    around = {
        "name": spec.name,
        "description": spec.description,
        "topology": written,
        "protocol": "ospf",
        "family": "ipv4" if needs_ipv4 else "ipv6",
        "profile": "fast",
        "duration": f"{max(router.start or 0 for router in routers) + _BARE_DURATION:.12g}s",
    }
    if any(link.addresses for link in spec.links):
        del around["family"]  # they show it
    if own := {name: keys for name, keys in topology.data["routers"].items() if spec.routers[name].is_own}:
        # Their timers are their own, and mostly the slow ones of the standards.
        waits = (topologies.nodes.read_keys(name, keys).start_s for name, keys in own.items())
        duration = max(router.start or 0 for router in routers) + max(waits) + _BARE_DURATION
        around = {key: around[key] for key in ("name", "description", "topology")}
        around["duration"] = f"{duration + (_BARE_DURATION if len(own) < len(spec.routers) else 0):.12g}s"
    data: Table = adopt({key: value for key, value in around.items() if value}, Where(written.where.source))
    return data


def _check_axes(axes: Sequence[Axis]) -> None:
    for axis in axes:
        if axis.labelled and axis.column in _COLUMNS:
            raise axis.where.error(
                f"sweep: the results have a column {axis.column!r} already; rename the axis"
            )
    if math.prod(len(axis.choices) for axis in axes) > limits.RUNS:
        raise axes[0].where.error(f"the sweep is over the limit of {limits.RUNS:,} runs; split it")


def load_scenario(source: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Scenario:
    """`overrides` are `dotted.key=value`. What depends on the protocol is checked by `plan_runs`."""
    opened = _open(source, _own_configs(overrides))
    folder = opened.path.parent if opened.path else Path()
    topologies = Topologies(folder, _own_configs(overrides, opened.data))
    data = _around(opened.data, topologies) if opened.is_topology else opened.data
    later = []
    for text in overrides:
        if text.partition("=")[0].strip().split(".")[0] in ("sweep", "expect", *keys_of(Heading)):
            data = assign(data, parse_override(text), topologies)
        else:
            later.append(text)
    axes, assignments = read_axes(data), []
    for text in later:
        narrowed = narrow(axes, text)
        if narrowed is None:
            assignments.append(parse_override(text))
        else:
            axes = narrowed
    _check_axes(axes)
    with placed_in(data):
        check_format(data)
        heading = parse(Heading, {key: data[key] for key in keys_of(Heading) if key in data})
        expect = read_expectations(data.get("expect"))
    scenario = Scenario(
        name=heading.name or opened.name,
        description=heading.description,
        source=str(opened.path or opened.name),
        expect=expect,
        is_bare_topology=opened.is_topology,
        axes=tuple(axes),
        data=data,
        overrides=tuple(assignments),
        topologies=topologies,
        warnings=opened.warnings,
    )
    next(scenario.points())
    return scenario
