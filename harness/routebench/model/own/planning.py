"""Gives the nodes that have their own files a place in a plan. Other labs pass through unchanged."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from routebench.model.document import Where, locate
from routebench.model.formats.graph import listing
from routebench.model.layers import Layers
from routebench.model.own.node import OWN, OwnNode, family_of
from routebench.model.own.timers import time_frr
from routebench.model.plan import LinkEvent, Plan
from routebench.model.routers import layers_of, plan_own_node
from routebench.model.scenario import Point
from routebench.model.schema import OWN_KEYS
from routerd.core.settings import Place, SettingError

# Their configuration must name each neighbour, or the links must carry something besides IP.
_ONLY_AMONG_THEMSELVES = ("bgp", "babel", "dopt")
_HAVE_COSTS = {"ospf", "ospf6", "isis"}
_FOR_GENERATED_LINKS = ("cost", "tos_cost", "area", "priority", "passive", "settings", "speed")
_PLACES_NAMED = 8
_BEFORE_A_SECRET = re.compile(r"password|key|secret|md5|authentication")


def _written(point: Point, place: Place | None) -> Any:
    value: Any = point.data if place else None
    for step in place or ():
        value = value[step]
    return value


def _read(point: Point, name: str, layers: Layers) -> OwnNode:
    places, values = layers.places, layers.values
    where, _ = locate(point.data, next(places[key] for key in OWN_KEYS if key in places))
    config, setup = _written(point, places.get("config")), _written(point, places.get("setup"))
    node = point.reader.read(name, config, where, setup)
    ports = sum(name in link.ends for link in point.topology.spec.links)
    node.is_host = values.get("host", node.program == "static" and ports <= 1)
    if node.is_host and node.program != "static":
        raise SettingError(places["host"], "a host runs no daemon; remove host, or its configuration")
    if values.get("impl", node.program) != node.program:
        raise SettingError(places["impl"], f"{name} runs what its own files are for; remove impl")
    if node.is_host and values.get("start"):
        point.warn(places["start"], f"has no effect on {name}, which is a host")
    for key in places.keys() - {*OWN_KEYS, "impl", "start"}:
        if "router_defaults" not in places[key]:
            raise SettingError(places[key], f"{name} has its own configuration; set this there")
    return node


def with_own_nodes(point: Point) -> Point:
    """The point with its nodes read, and with the family that its addresses show, unless one is named."""
    nodes = {
        name: _read(point, name, layers)
        for name, layers in layers_of(point)
        if any(layers.values.get(key, False) is not False for key in OWN_KEYS)
    }
    spec, topology = point.spec, point.topology.spec
    if spec.own_configs and not nodes:
        raise SettingError(
            ("own_configs",), "this topology brings no configurations; give a containerlab or Kathará lab"
        )
    addresses = [each for link in topology.links for end in (link.addresses or {}).values() for each in end]
    addresses += [each for node in nodes.values() for _, each in node.addresses()]
    changes: dict[str, Any] = {}
    if (nodes or addresses) and "family" not in spec.model_fields_set:
        changes["family"] = "ipv6" if {family_of(each.address) for each in addresses} == {"ipv6"} else "ipv4"
    if len(nodes) == len(topology.routers):
        for key in ("protocol", "impl", "profile", "settings", "router_defaults"):
            if key in spec.model_fields_set and not (key == "router_defaults" and spec.router_defaults.start):
                point.warn((key,), "has no effect on routers that have their own configuration")
        changes |= {key: getattr(spec, key)[:1] for key in ("protocol", "impl") if getattr(spec, key)[1:]}
        if all(node.is_host for node in nodes.values()):
            raise SettingError(
                ("topology",), "no node is a router, since none has a configuration or a second link; add one"
            )
    elif nodes and (len(spec.protocol) > 1 or spec.protocol[0] in _ONLY_AMONG_THEMSELVES):
        raise SettingError(
            ("protocol",),
            "beside routers with their own configuration, the others run one protocol, and not bgp, babel "
            "or dopt; name the one that those configurations speak",
        )
    return replace(point, nodes=nodes, spec=spec.model_copy(update=changes)) if nodes or changes else point


def _check_costs(point: Point, plan: Plan) -> None:
    for event in plan.events:
        if not isinstance(event, LinkEvent) or event.cost is None:
            continue
        for port in (port for link in event.links for port in plan.links[link].ports):
            node = point.nodes.get(port.router)
            if node and not node.is_host and not (node.program == "frr" and _HAVE_COSTS & {*node.protocols}):
                index = next(place for place, spec in enumerate(point.spec.events) if spec.cost == event.cost)
                raise SettingError(
                    ("events", index, "cost"),
                    f"in a router's own configuration only FRR's OSPF and IS-IS can be given a new cost, and "
                    f"{node.name} runs neither; remove the cost",
                )


def _time_links_between_routers(plan: Plan) -> None:
    """FRR's files need not mention an interface that keeps the default timers."""
    routers = {router.name for router in plan.routers}
    shared = {link.id for link in plan.links if sum(port.router in routers for port in link.ports) > 1}
    for router in plan.routers:
        if router.own and router.own.program == "frr":
            time_frr(router.own, [port.name for port in router.ports if port.link in shared])


def _idle_link_keys(point: Point) -> None:
    topology = point.topology.spec
    sections: list[tuple[Place, Any]] = [
        (("topology", "links", number), link)
        for number, link in enumerate(topology.links)
        if all(end in point.nodes for end in link.ends)
    ]
    if len(point.nodes) == len(topology.routers):
        sections += [(("link_defaults",), point.spec.link_defaults)]
        sections += [(("topology", "link_defaults"), topology.link_defaults)]
    for place, section in sections:
        for key in _FOR_GENERATED_LINKS:
            if getattr(section, key) is not None:
                point.warn((*place, key), "has no effect on routers that have their own configuration")


def left_out_warnings(left_out: list[tuple[Where, str]]) -> Iterator[str]:
    """One for each reason, with the places that it applies to."""
    places: dict[str, dict[str, None]] = {}
    for where, what in left_out:
        places.setdefault(what, {})[str(where)] = None
    for what, wheres in places.items():
        yield f"{listing(wheres, _PLACES_NAMED)}: left out: {what}"


def _digest(node: OwnNode) -> str:
    """Of all that decides how the node behaves, but for its secrets."""
    secrets = "|".join(sorted(map(re.escape, node.secrets), key=len, reverse=True))
    secret = re.compile(rf"(?<![\w.:/])(?:{secrets or '(?!)'})(?!\w)")
    texts = [
        secret.sub("", line.text) if _BEFORE_A_SECRET.search(line.text) else line.text
        for line in node.configuration
    ]
    interfaces = [(name, replace(each, where=Where(""))) for name, each in node.interfaces.items()]
    changes = [each[1:] for each in (*node.routes, *node.sysctls)]
    facts = (texts, node.daemons, interfaces, changes, node.forwarding)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _without_commands(value: Any, in_routers: bool = False) -> Any:
    """A lab's commands and binds may hold secrets, and values from the environment."""
    if not isinstance(value, dict):
        return value
    if in_routers:
        return {
            name: {
                key: "<redacted>" if key == "setup" or (key == "config" and isinstance(part, dict)) else part
                for key, part in (keys or {}).items()
            }
            for name, keys in value.items()
        }
    return {key: _without_commands(part, key == "routers") for key, part in value.items()}


def as_written(point: Point, plan: Plan) -> Plan:
    """Completes a plan that was made from `with_own_nodes`."""
    nodes = point.nodes
    if not nodes:
        return plan
    if plan.backend == "sim":
        raise SettingError(("topology",), "a lab as written needs a kernel; use --backend netns")
    if plan.speedup != 1:
        raise SettingError(("speedup",), "a lab as written keeps its own timers; use --speedup 1, or none")
    _check_costs(point, plan)
    _idle_link_keys(point)
    _time_links_between_routers(plan)
    hosts = []
    for number, name in enumerate(point.topology.spec.routers, 1):
        if name in nodes and nodes[name].is_host:
            ports = tuple(port for port in plan.port.values() if port.router == name)
            hosts.append(plan_own_node(point, nodes[name], number, ports, start=0.0))
    programs = {router.own.program if router.own else router.impl for router in plan.routers}
    unused = ("protocol", "impl", "profile") if len(nodes) == len(point.topology.spec.routers) else ()
    resolved = {key: value for key, value in _without_commands(plan.resolved).items() if key not in unused}
    resolved["own_nodes"] = {
        name: {"files": list(dict.fromkeys(node.files)), "digest": _digest(node)}
        for name, node in nodes.items()
    }
    warnings = [*plan.warnings, *point.warnings]
    warnings += left_out_warnings([each for node in nodes.values() for each in node.left_out])
    if programs == {"static"}:
        warnings.append("no node is given a configuration of FRR or BIRD, so only static routes are measured")
    if bare := [host.name for host in hosts if host.own and not host.own.addresses()]:
        warnings.append(f"no address is written for {listing(bare)}, so nothing is judged to or from there")
    return replace(
        plan,
        protocol=OWN,
        impl="+".join(sorted(programs - {"static"})) or "static",
        hosts=tuple(hosts),
        resolved=resolved,
        warnings=tuple(dict.fromkeys(warnings)),
    )
