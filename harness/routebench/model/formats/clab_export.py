"""A containerlab file for our image: each router's addresses, and its configuration in ROUTERD_CONFIG."""

import json
import re
from dataclasses import replace
from ipaddress import IPv4Address
from typing import Any

from routebench.errors import InputError
from routebench.model.formats.clab import OWN_KEYS, OWN_MTU, OWN_NAME, OWN_TOPOLOGY
from routebench.model.formats.graph import listing
from routebench.model.plan import Impairment, LinkPlan, Plan, Port, RouterPlan
from routerd.configfile import as_variables, as_written
from routerd.core.address import format_address
from routerd.core.config import InterfaceConfig, RouterConfig

IMAGE = "routebench/routerd"
_NODE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")
_LARGEST_ENVIRONMENT = 1_500_000  # Linux allows 2 MiB with the usual stack limit
_RESERVED = ("host", "mgmt-net", "macvlan")
_SYSCTLS = {
    "ipv4": {
        "net.ipv4.ip_forward": 1,
        "net.ipv4.conf.all.rp_filter": 0,
        "net.ipv4.conf.default.rp_filter": 0,
    },
    "ipv6": {
        "net.ipv6.conf.all.disable_ipv6": 0,
        "net.ipv6.conf.default.disable_ipv6": 0,
        "net.ipv6.conf.all.forwarding": 1,
        "net.ipv6.conf.all.keep_addr_on_down": 1,
    },
}


def _packed(data: Any) -> str:
    """JSON that containerlab's variables and templates leave alone."""
    return json.dumps(data, separators=(",", ":")).replace("$", "\\u0024").replace("{{", "\\u007b\\u007b")


def _interface(name: str) -> str:
    """Containerlab keeps eth0 for management."""
    return f"eth{int(name.removeprefix('eth')) + 1}"


def _free_name(wanted: str, taken: set[str]) -> str:
    while wanted.lower() in taken:
        wanted += "x"
    taken.add(wanted.lower())
    return wanted


def _node_names(plan: Plan, taken: set[str]) -> dict[str, str]:
    names = {}
    for router in plan.routers:
        if _NODE_NAME.fullmatch(router.name) and router.name.lower() not in taken:
            names[router.name] = _free_name(router.name, taken)
    return {router.name: names.get(router.name) or _free_name(router.slug, taken) for router in plan.routers}


def _commands(router: RouterPlan, plan: Plan) -> list[str]:
    flag = " nodad" if plan.family == "ipv6" else ""
    commands = [f"ip address add {router.loopback} dev lo"]
    for port, config in zip(router.ports, router.config.interfaces[1:], strict=False):
        device = _interface(port.name)
        if port.link_local and config.neighbors:  # NBMA neighbours know it by this address alone
            commands.append(f"ip -6 address flush dev {device} scope link")
            commands.append(f"ip address add {format_address(port.link_local)}/64 dev {device} nodad")
        if port.mtu != _mtu(plan.links[port.link]):
            commands.append(f"ip link set {device} mtu {port.mtu}")
        commands.append(f"ip address add {port.address} dev {device}{flag}")
    return commands


def _brief(config: RouterConfig) -> dict[str, Any]:
    """The daemon's file, without the interface keys that have their default."""
    usual = vars(InterfaceConfig(""))
    written = as_written(config)
    written["interfaces"] = [
        {key: value for key, value in entry.items() if getattr(interface, key) != usual[key]}
        for interface, entry in zip(config.interfaces, written["interfaces"], strict=True)
    ]
    return written | {"router_id": str(IPv4Address(config.router_id))}


def _environment(router: str, config: RouterConfig) -> dict[str, str]:
    text = _packed(_brief(config))
    if len(text) > _LARGEST_ENVIRONMENT:
        raise InputError(
            f"the configuration of {router!r} takes {len(text):,} bytes, and a container's environment "
            f"holds {_LARGEST_ENVIRONMENT:,}; give it fewer externals"
        )
    return as_variables(text)


def _router_node(router: RouterPlan, node: str, keys: dict[str, Any], plan: Plan) -> dict[str, Any]:
    loopback, *others = router.config.interfaces[: 1 + len(router.ports)]
    interfaces = (loopback, *(replace(one, name=_interface(one.name)) for one in others))
    return {
        "labels": {OWN_KEYS: _packed(keys)}
        | ({} if node == router.name else {OWN_NAME: _packed(router.name)}),
        "env": _environment(router.name, replace(router.config, interfaces=interfaces)),
        "exec": _commands(router, plan),
    }


def _mtu(link: LinkPlan) -> int:
    return max(port.mtu for port in link.ports)


def _wire(link: LinkPlan, endpoints: list[str], variables: dict[str, Any]) -> dict[str, Any]:
    return {"endpoints": endpoints, "mtu": _mtu(link), "vars": variables | {OWN_MTU: _mtu(link)}}


def write_clab(plan: Plan, topology: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """`topology` is the plan's, as `convert` prints it; it rides along, to load back the same."""
    taken = set(_RESERVED)
    names = _node_names(plan, taken)
    own = topology["routers"] if isinstance(topology["routers"], dict) else {}
    nodes = {
        names[router.name]: _router_node(router, names[router.name], own.get(router.name, {}), plan)
        for router in plan.routers
    }

    def endpoint(port: Port) -> str:
        return f"{names[port.router]}:{_interface(port.name)}"

    wires, bridges = [], []
    for link, written in zip(plan.links, topology["links"], strict=True):
        keys = {OWN_KEYS: _packed({key: value for key, value in written.items() if key != "ends"})}
        if not link.lan:
            wires.append(_wire(link, [endpoint(port) for port in link.ports], keys))
            continue
        bridge = _free_name(f"rb-lan{link.id}", taken)
        bridges.append(bridge)
        nodes[bridge] = {"kind": "bridge", "labels": keys}
        for port in link.ports:
            wires.append(_wire(link, [endpoint(port), f"{bridge}:rb-p{port.index}"], {}))
    # Our image is built here. Anyone could publish one of that name, and containerlab runs it privileged.
    linux = {"image": IMAGE, "image-pull-policy": "Never", "network-mode": "none"}
    heading = {key: value for key, value in topology.items() if key not in ("routers", "links")}
    lab = {
        "name": re.sub(r"[^A-Za-z0-9]+", "-", plan.scenario).strip("-")[:20] or "lab",
        "topology": {
            "defaults": {"kind": "linux", "labels": {OWN_TOPOLOGY: _packed(heading)}},
            "kinds": {"linux": linux | {"sysctls": _SYSCTLS[plan.family]}},
            "nodes": nodes,
            **({"links": wires} if wires else {}),
        },
    }
    return lab, _warnings(plan, names, bridges)


def _warnings(plan: Plan, names: dict[str, str], bridges: list[str]) -> list[str]:
    impaired = [link.label for link in plan.links if any(port.egress != Impairment() for port in link.ports)]
    remarks = {
        "containerlab takes only plain names, so these change": [
            f"{name!r} to {node}" for name, node in names.items() if name != node
        ],
        "make each bridge before you deploy, with `ip link add NAME up type bridge`": bridges,
        "the lab applies no rate, loss or delay to": impaired,
        "the lab runs routerd from the start, whatever the impl and start of": [
            router.name for router in plan.routers if router.impl != "builtin" or router.start
        ],
    }
    return [f"{remark}: {listing(subjects)}" for remark, subjects in remarks.items() if subjects]
