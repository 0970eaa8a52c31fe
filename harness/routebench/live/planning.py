"""A live lab's plan: the scenario without its schedule. It is planned again with each event, so that an
event by hand passes the same checks as one in a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from routebench.backends.base import load_backend
from routebench.errors import InputError
from routebench.model import limits
from routebench.model.description_file import protocols_of
from routebench.model.document import Where, adopt, placed_in
from routebench.model.overrides import Assignment
from routebench.model.plan import Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import Scenario, load_scenario

_SCHEDULE = {"events": [], "duration": f"{limits.DURATION:.0f}s", "repeat": 1, "phase": "fixed"}


def _assignment(key: str, value: object, source: str) -> Assignment:
    return Assignment((key,), adopt(value, Where(source)), Where(source))


def _refuse_a_schedule(scenario: Scenario) -> None:
    swept = [one for axis in scenario.axes for choice in axis.choices for one in choice.assignments]
    for one in (*scenario.overrides, *swept):
        if one.steps[0] in _SCHEDULE:
            raise one.where.error(f"a live lab has no {one.steps[0]!r}; leave it out, or run the scenario")
    for axis in scenario.axes:
        if len(axis.choices) > 1:
            raise axis.where.error(
                f"a live lab cannot sweep; choose one, as with --set {axis.column}={axis.choices[0].label}"
            )


class LivePlanner:
    """`plan` has the events applied so far. It may be read before anything is built."""

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        overrides: Sequence[str],
        *,
        backend: str,
        protocol: str | None,
        impl: str | None,
        seed: int | None,
        allow_commands: bool = False,
        clock: str | None = None,
    ) -> None:
        if backend == "sim":
            raise InputError("a live lab needs a kernel; use the backend netns, mininet or docker")
        scenario = load_scenario(source, overrides)
        _refuse_a_schedule(scenario)
        self.left_out = [key for key in ("events", "expect") if scenario.data.get(key)]
        flags = [_assignment(key, value, "a live lab") for key, value in _SCHEDULE.items()]
        chosen = {"protocol": protocol, "impl": impl, "seed": seed, "clock": clock}
        flags += [_assignment(key, value, f"--{key}") for key, value in chosen.items() if value is not None]
        point = next(scenario.points(flags))
        for key, named in (("protocol", point.spec.protocol), ("impl", point.spec.impl)):
            if len(named) > 1:
                raise InputError(
                    f"{scenario.source}: a live lab runs one {key}, and this names {', '.join(named)}; "
                    f"choose one, as with --{key} {named[0]}"
                )
        with placed_in(point.data):
            if (spoken := protocols_of(scenario, point)) != point.spec.protocol:
                point.data.put("protocol", spoken[0], Where("--impl"))
        # The point's data holds its topology, so no file is read again.
        self._scenario = replace(
            scenario, data=point.data, overrides=(), axes=(), warnings=tuple(point.warnings)
        )
        self._backend = backend
        self._allow_commands = allow_commands
        self._events: list[Mapping[str, Any]] = []
        self.plan = self._plan(self._events)

    def _plan(self, events: Sequence[Mapping[str, Any]]) -> Plan:
        scenario = replace(self._scenario, overrides=(_assignment("events", events, "the live lab"),))
        (plan,) = plan_runs(scenario, backend=self._backend, allow_commands=self._allow_commands)
        if plan.underlay:
            raise InputError(
                f"{scenario.source}: a live lab takes no plain routers; write events, and use run"
            )
        if not events or events[-1]["do"] in ("set", "withdraw", "announce"):
            load_backend(plan.backend).require(plan)
        return plan

    def add(self, event: Mapping[str, Any], at: float) -> None:
        """A refused event changes nothing."""
        for key in ("at", "every", "until"):
            if key in event:
                raise InputError(f"{key!r} belongs in a scenario; a live lab applies each event at once")
        events = [*self._events, {**event, "at": f"{at:.6f}s"}]
        self.plan = self._plan(events)
        self._events = events
