"""What `routebench check`, `convert` and `list` print."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from routebench.errors import InputError
from routebench.model import files, limits
from routebench.model.document import as_text, native
from routebench.model.flows import neighbors_of, rings_around
from routebench.model.formats.clab_export import write_clab
from routebench.model.formats.graph import listing
from routebench.model.plan import Plan, RouterPlan
from routebench.model.planner import plan_runs
from routebench.model.scenario import Point, Scenario, load_scenario
from routebench.model.sources import read_source
from routebench.model.yaml_writer import write_yaml
from routerd.core.settings import redact, suggest

FORMATS = ("yaml", "json", "clab")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _each(values: Iterable[object]) -> str:
    return listing(dict.fromkeys(map(str, values)), 12)


def _parts(point: Point) -> int:
    neighbors = neighbors_of(point.topology.spec)
    unseen, parts = set(neighbors), 0
    while unseen:
        unseen.difference_update(*rings_around(unseen.pop(), neighbors))
        parts += 1
    return parts


def _shape(plan: Plan) -> str:
    lans = sum(link.lan for link in plan.links)
    areas = {interface.area for router in plan.routers for interface in router.config.interfaces}
    externals = sum(len(router.config.externals) for router in plan.routers)
    facts = [_count(len(plan.routers), "router"), _count(len(plan.links), "link")]
    if plan.underlay:
        facts.append(_count(len(plan.underlay.routers) - len(plan.routers), "plain router"))
    facts[1] += f" ({_count(lans, 'LAN')})" if lans else ""
    facts += [_count(len(plan.hosts), "host")] if plan.hosts else []
    facts += [_count(len(areas), "area")] if len(areas) > 1 else []
    facts += [_count(externals, "external route")] if externals else []
    return ", ".join(facts)


def _router(router: RouterPlan) -> str:
    if router.own is None:
        return router.name
    return f"{router.name} ({' '.join([router.own.program, *router.own.protocols])})"


def _run_rows(scenario: Scenario, plans: list[Plan]) -> list[tuple[str, str]]:
    rows = [
        (key, _each(getattr(plan, key) for plan in plans))
        for key in ("protocol", "impl", "family", "profile")
    ]
    rows += [
        ("duration", _each(f"{plan.duration:g}s" for plan in plans)),
        ("events", _each(len(plan.events) for plan in plans)),
        ("flows", _each(len(plan.flows) for plan in plans)),
    ]
    rows += [
        ("sweep", f"{axis.column}: {_each(one.label for one in axis.choices)}") for axis in scenario.axes
    ]
    rows += [("expect", str(expectation)) for expectation in scenario.expect]
    return [*rows, ("runs", f"{len(plans):,}")]


def check_file(source: str | Path, overrides: Sequence[str] = ()) -> str:
    """Plans every run, so whatever `run` would refuse in the file is refused here."""
    scenario = load_scenario(source, overrides)
    plans = plan_runs(scenario)
    rows = [("description", scenario.description)] if scenario.description else []
    by_point = {id(plan.links): plan for plan in plans}.values()
    rows += [("topology", shape) for shape in dict.fromkeys(map(_shape, by_point))]
    rows.append(("routers", _each(map(_router, plans[0].routers))))
    rows += [("hosts", _each(host.name for host in plans[0].hosts))] if plans[0].hosts else []
    if (parts := _parts(next(scenario.points()))) > 1:
        rows.append(("parts", f"{parts} that are not connected; each is judged on its own"))
    if not scenario.is_bare_topology:
        rows += _run_rows(scenario, plans)
    warnings = dict.fromkeys(warning for plan in plans for warning in plan.warnings)
    return "\n".join(
        [
            f"{scenario.name}: a valid {'topology' if scenario.is_bare_topology else 'scenario'}",
            *(f"  {key:<12}{value}" for key, value in rows),
            *(f"warning: {warning}" for warning in warnings),
        ]
    )


def check_facts(source: str | Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """What `check_file` says, for a program. The network is that of the first run."""
    scenario = load_scenario(source, overrides)
    plans = plan_runs(scenario)
    first = plans[0]
    facts = {
        "name": scenario.name,
        "kind": "topology" if scenario.is_bare_topology else "scenario",
        "description": scenario.description,
        "routers": [router.name for router in first.routers],
        "hosts": [host.name for host in first.hosts],
        "links": [{"name": link.label, "ends": [port.router for port in link.ports]} for link in first.links],
        "parts": _parts(next(scenario.points())),
        "runs": len(plans),
        "protocols": list(dict.fromkeys(plan.protocol for plan in plans)),
        "impls": list(dict.fromkeys(plan.impl for plan in plans)),
        "duration_s": first.duration,
        "events": len(first.events),
        "flows": len(first.flows),
        "sweep": {axis.column: [one.label for one in axis.choices] for axis in scenario.axes},
        "expect": list(map(str, scenario.expect)),
    }
    return facts | {"warnings": list(dict.fromkeys(warning for plan in plans for warning in plan.warnings))}


def _topology_form(point: Point) -> dict[str, Any]:
    written = native(point.topology.data)
    routers = written.pop("routers")
    links = written.pop("links", None) or []
    return {**written, "routers": routers if any(routers.values()) else list(routers), "links": links}


def convert_file(source: str | Path, to: str) -> tuple[str, list[str]]:
    """The text, and warnings. A scenario gives the topology of its first run."""
    if to not in FORMATS:
        raise InputError(f"--to: unknown format {to!r}; {suggest(to, FORMATS)}")
    scenario = load_scenario(source)
    point, plans = next(scenario.points()), plan_runs(scenario, repeat=1)
    topology, warnings = _topology_form(point), list(plans[0].warnings)
    if plans[0].is_own and (to == "clab" or point.spec.own_configs):
        raise InputError(f"{scenario.source}: a lab as written has files of its own, and is not exported")
    if plans[0].underlay and to == "clab":
        raise InputError(f"{scenario.source}: plain routers are not exported to containerlab; remove plain")
    if to == "clab":
        lab, remarks = write_clab(plans[0], topology)
        text = write_yaml(lab)
        warnings += remarks
    else:
        text = write_yaml(topology, flow_from=2) if to == "yaml" else _as_json(topology)
    if not scenario.is_bare_topology:
        used = f"the topology and {plans[0].protocol} settings" if to == "clab" else "the key 'topology'"
        warnings.append(f"{scenario.source} is a scenario: only {used} of its first run went into the output")
    printed = [router.config.settings for router in plans[0].routers] if to == "clab" else []
    if redact([topology, printed]) != [topology, printed]:
        warnings.append("the output holds authentication keys; keep it private")
    if len(text.encode()) > limits.YAML_BYTES:
        warnings.append(
            f"the output is over {limits.YAML_BYTES / 1e6:g} MB, so routebench cannot read it back"
        )
    return text, warnings


def _as_json(topology: dict[str, Any]) -> str:
    """A line a link."""

    def dump(value: Any) -> str:
        line = json.dumps(value, ensure_ascii=False)
        return "".join(
            sign if sign.isprintable() or ord(sign) > 0xFFFF else json.dumps(sign)[1:-1] for sign in line
        )

    links = ",".join(f"\n    {dump(link)}" for link in topology["links"])
    head = "".join(f"  {dump(key)}: {dump(value)},\n" for key, value in topology.items() if key != "links")
    return f'{{\n{head}  "links": [{links}\n  ]\n}}\n'


def list_bundled() -> list[tuple[str, str, str]]:
    """Kind (`scenario` or `topology`), name and description."""
    kinds: dict[files.Kind, str] = {"scenarios": "scenario", "topologies": "topology"}
    return [
        (kind, name, " ".join(as_text(read_source(path).data.get("description") or "").split()))
        for folder, kind in kinds.items()
        for name, path in files.bundled(folder).items()
    ]
