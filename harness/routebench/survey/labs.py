"""A survey's plans. Each is an ordinary scenario: one lab that suffers several failures in turn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil
from typing import Any

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.document import Items, Table, Where, adopt
from routebench.model.overrides import Assignment, Axis
from routebench.model.plan import Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import Scenario
from routebench.survey.failures import Failure, Selection, list_failures
from routebench.survey.waits import usual_and_patient_waits
from routerd import sections

# Enough to make a lab's start a small part of its time, and few enough to leave work for each core.
_MOST_FAILURES_A_LAB = 16
_SCHEDULE = ("events", "duration")


@dataclass(frozen=True)
class Lab:
    network: "Network"
    plan: Plan
    failures: Mapping[float, Failure]  # by the time at which each comes
    patient: bool = False  # its waits are the longest that will be tried


class Network:
    """One cell of the survey, with one seed."""

    def __init__(self, scenario: Scenario, plan: Plan, options: Mapping[str, Any]) -> None:
        """`plan` has no events, and is one of those that `plan_runs(scenario, **options)` gives."""
        self.plan, self._scenario, self._options = plan, scenario, options
        self.usual, self._patient = usual_and_patient_waits(plan)

    def lab(self, failures: Sequence[Failure], *, restore_last: bool = True, patient: bool = False) -> Lab:
        waits = self._patient if patient else self.usual
        now, times, events = waits.start, {}, []
        for failure in failures:
            times[now] = failure
            events += [event | {"at": f"{now}s"} for event in failure.events(self.plan)]
            now += waits.after(failure, self.plan)
            if restore_last or failure is not failures[-1]:
                events += [event | {"at": f"{now}s"} for event in failure.restoring_events(self.plan)]
                now += waits.restored
        plans = plan_runs(_scheduled(self._scenario, events, now), **self._options)
        plan = next(plan for plan in plans if plan.impl == self.plan.impl)
        return Lab(self, replace(plan, swept=self.plan.swept), times, patient)

    def _leaves_a_trace(self, failure: Failure) -> bool:
        """In something that the timeline does not show: who won an election, or a dampening penalty."""
        for port in (port for link in failure.links_touched(self.plan) for port in link.ports):
            config = self.plan.router[port.router].config
            interface = next((each for each in config.interfaces if each.name == port.name), None)
            if interface is None:  # it has a configuration of its own
                return True
            if config.protocol == "ospf" and interface.network != "point-to-point":
                return True
            if sections.is_switched_on(config, "dampening", interface):
                return True
        return False

    def first_labs(self, selection: Selection) -> Iterator[Lab]:
        failures = list_failures(self.plan, selection)
        last = [failure for failure in failures if self._leaves_a_trace(failure)]
        shared = [failure for failure in failures if not self._leaves_a_trace(failure)]
        labs = ceil(len(shared) / _MOST_FAILURES_A_LAB)
        for number in range(labs):
            yield self.lab(shared[number * len(shared) // labs : (number + 1) * len(shared) // labs])
        yield from (self.lab([failure]) for failure in last)


def _scheduled(scenario: Scenario, events: Sequence[Mapping[str, Any]], duration: float) -> Scenario:
    where = Where("the survey")
    values = {"events": events, "duration": f"{duration:.12g}s"}
    schedule = (Assignment((key,), adopt(value, where), where) for key, value in values.items())
    return replace(scenario, overrides=(*scenario.overrides, *schedule))


def _without_stops(data: Table) -> Table:
    """Every failure must meet the same traffic."""
    data = data.copy()
    for key in ("traffic", "probes"):
        if isinstance(flows := data.get(key), Items):
            data[key] = flows = flows.copy()
            for index, flow in enumerate(flows):
                if isinstance(flow, Table):
                    flows[index] = flow.copy()
                    flows[index].pop("stop", None)
    return data


def _axes_of_the_network(axes: Sequence[Axis]) -> Iterator[Axis]:
    for axis in axes:
        kept = [
            replace(choice, assignments=tuple(a for a in choice.assignments if a.steps[0] not in _SCHEDULE))
            for choice in axis.choices
        ]
        if any(choice.assignments for choice in kept):
            yield replace(axis, choices=tuple(kept))


def _networks(scenario: Scenario, options: Mapping[str, Any]) -> Iterator[Network]:
    for override in scenario.overrides:
        if override.steps[0] in _SCHEDULE:
            raise override.where.error(f"a survey works out its own {override.steps[0]}; leave this out")
    axes = tuple(_axes_of_the_network(scenario.axes))
    scenario = replace(scenario, data=_without_stops(scenario.data), axes=axes)
    seen = set()
    for choices in product(*(axis.choices for axis in axes)):
        narrowed = (replace(axis, choices=(choice,)) for axis, choice in zip(axes, choices, strict=True))
        point = replace(scenario, axes=tuple(narrowed))
        plans = plan_runs(_scheduled(point, [], limits.DURATION), **options)
        for plan in plans:
            if plan.underlay:
                raise InputError(
                    f"{scenario.source}: a survey takes no plain routers; write events, and use run"
                )
            chosen: dict[str, Any] = {"seed": plan.seed, "repeat": 1}
            if any(each.protocol != plan.protocol for each in plans):
                chosen["protocols"] = [plan.protocol]
            # A flag such as --protocol ends the sweep of its key, so that each choice gives the same plan.
            if (identity := (*plan.swept.items(), plan.protocol, plan.impl, plan.seed)) not in seen:
                seen.add(identity)
                yield Network(point, plan, {**options, **chosen})


def plan_labs(scenario: Scenario, selection: Selection, options: Mapping[str, Any]) -> list[Lab]:
    """`options` are the keywords of `plan_runs`."""
    labs = []
    for network in _networks(scenario, options):
        for lab in network.first_labs(selection):
            labs.append(lab)
            if len(labs) > limits.RUNS:
                raise InputError(f"more labs than the limit of {limits.RUNS:,}; fail, sweep or repeat less")
    return labs
