"""Reads a containerlab file: for its shape, or as written. Nothing in it is run or mounted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from routebench.model import limits
from routebench.model.document import Items, Table, Where, adopt, as_text, scalar
from routebench.model.formats import clab_nodes
from routebench.model.formats.graph import Imported, listing
from routebench.model.formats.images import NOT_USED
from routebench.model.yaml_reader import read_yaml
from routerd.core.settings import suggest

# An export keeps what containerlab has no key for under these labels and variables.
OWN_TOPOLOGY, OWN_NAME, OWN_KEYS = "routebench.topology", "routebench.name", "routebench.keys"
OWN_MTU = "routebench.mtu"

_VARIABLE = re.compile(r"\$\$|\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)(?:(:?)([-=+])((?:[^{}\n]|\{\w*\})*))?\}")
_BRIDGES = ("bridge", "ovs-bridge")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_ONE_ENDED = (*_OUTSIDE, "vxlan", "vxlan-stitch", "dummy")
_TWO_ENDED = ("veth", "veth-stitch")
_EXPORTED = ("kind", "image", "image-pull-policy", "network-mode", "sysctls", "labels", "env", "exec")
_SECTIONS = ("nodes", "links", "defaults", "kinds", "groups")


def substitute(text: str, environment: Mapping[str, str], where: Where) -> str:
    """`${VAR:=default}` and its kin. A variable with no value and no default stays as written."""
    room = limits.YAML_BYTES

    def expand(match: re.Match[str]) -> str:
        nonlocal room
        if match[0] == "$$":
            return "$"
        value, colon, sign, other = environment.get(match[1] or match[2]), match[3], match[4], match[5]
        is_set = bool(value) if colon else value is not None
        if sign == "+":
            value = _VARIABLE.sub(expand, other) if is_set else ""
        elif sign and not is_set:
            value = _VARIABLE.sub(expand, other)
        room -= len(value or "")
        if room < 0:
            raise where.error("its variables expand past the limit on file size; use shorter values")
        return match[0] if value is None else value

    return _VARIABLE.sub(expand, text)


def _part(table: Table, key: str, kind: type[Table] | type[Items] = Table) -> Any:
    value = table.get(key)
    if scalar(value) is None:
        return kind(table.where)
    if not isinstance(value, kind):
        wanted = "keys and values" if kind is Table else "a list"
        raise table.places[key].error(f"{key}: expected {wanted}; see containerlab's topology definition")
    return value


def _own(table: Table, key: str) -> Any:
    if not isinstance(table.get(key), str):
        return None
    value = read_yaml(table[key], str(table.places[key]), numbered=False)
    if not isinstance(value, str if key == OWN_NAME else Table):
        raise table.places[key].error(f"{key} is not as routebench wrote it; remove it, or export again")
    return value


@dataclass(frozen=True)
class _Node:
    name: str  # of the router
    kind: str
    keys: Table | None  # from an export
    unused: tuple[str, ...]
    where: Where
    layers: tuple[Table, ...]  # the defaults, its kind's keys, its group's and its own


@dataclass(frozen=True)
class _Wire:
    ends: tuple[str, str]
    interfaces: tuple[str, str]
    written: Table


def _read_node(name: str, topology: Table, own_configs: bool) -> _Node:
    """A node's own keys win, then its group's, its kind's and the defaults."""
    nodes, defaults = _part(topology, "nodes"), _part(topology, "defaults")
    own = _part(nodes, name)

    def first(key: str, *layers: Table) -> str:
        return next((as_text(layer[key]) for layer in layers if scalar(layer.get(key)) is not None), "")

    kinds = _part(topology, "kinds")
    group_name = first("group", own, _part(kinds, first("kind", own, defaults)), defaults)
    group = _part(_part(topology, "groups"), group_name)
    kind = first("kind", own, group, defaults)
    layers = (defaults, _part(kinds, kind), group, own)
    keys = {key: None for layer in layers for key in layer}
    labels = _part(own, "labels")
    exported = _own(labels, OWN_KEYS)
    if own_configs and exported is not None:
        raise labels.where.error("routebench exported this lab, for its own router; leave out --own-configs")
    read = clab_nodes.READ_KEYS if own_configs else ("kind", "group") if exported is None else _EXPORTED
    unused = tuple(key for key in keys if key not in read)
    return _Node(_own(labels, OWN_NAME) or name, kind, exported, unused, nodes.places[name], layers)


def _endpoint(written: Any, where: Where) -> tuple[str, str]:
    if isinstance(written, Table) and all(isinstance(written.get(key), str) for key in ("node", "interface")):
        return str(written["node"]), str(written["interface"])
    if isinstance(written, str) and ":" in written:
        node, _, interface = written.partition(":")
        return node, interface
    raise where.error('cannot read an endpoint; write "node:eth1", with no space after the colon')


def _addresses(link: Table, position: int) -> list[Any]:
    """Of one end: from the link's lists, or from the endpoint's own keys."""
    endpoint = link["endpoints"][position]
    found = [endpoint.get(family) for family in ("ipv4", "ipv6")] if isinstance(endpoint, Table) else []
    found += [each for family in ("ipv4", "ipv6") for each in _part(link, family, Items)[position:][:1]]
    return [address for address in found if scalar(address)]


class _Lab:
    def __init__(self, topology: Table, own_configs: bool) -> None:
        for key in topology:
            if key not in _SECTIONS:
                raise topology.places[key].error(f"unknown key {key!r}; {suggest(key, _SECTIONS)}")
        self._topology = topology
        self._own_configs = own_configs
        self.warnings: list[str] = []
        self._nodes = {name: _read_node(name, topology, own_configs) for name in _part(topology, "nodes")}
        self._segment = {name: name for name, node in self._nodes.items() if node.kind in _BRIDGES}
        self._used: set[tuple[str, str]] = set()
        self._joined: set[tuple[str, str]] = set()  # the endpoints that are on a link of the result

    def _leave_out(self, where: Where, what: str) -> None:
        self.warnings.append(f"{where}: left out: {what}")

    def _wire(self, link: Any, where: Where) -> _Wire | None:
        if not isinstance(link, Table):
            raise where.error('cannot read this link; write it like endpoints: ["r1:eth1", "r2:eth1"]')
        kind = as_text(link.get("type") or "veth")
        if kind in _ONE_ENDED:
            endpoint = _endpoint(link.get("endpoint"), where)
            self._used.add(endpoint)
            if not (self._own_configs and kind == "dummy"):
                self._leave_out(where, f"the {kind} link at {':'.join(endpoint)}")
            return None
        if kind not in _TWO_ENDED:
            raise where.error(f"unknown link type {kind!r}; {suggest(kind, _ONE_ENDED + _TWO_ENDED)}")
        endpoints = [_endpoint(end, where) for end in _part(link, "endpoints", Items)]
        if len(endpoints) != 2:
            raise where.error(f"a link has two endpoints, not {len(endpoints)}; join more with a bridge node")
        label = " to ".join(map(":".join, endpoints))
        outside = False
        for endpoint in endpoints:
            node = self._nodes.get(endpoint[0])
            if node is None and endpoint[0] not in _OUTSIDE:
                known = suggest(endpoint[0], list(self._nodes)[:200])
                raise where.error(f"unknown node {endpoint[0]!r}; {known}")
            if node and endpoint in self._used:
                raise where.error(f"{':'.join(endpoint)} is the end of two links; rename one interface")
            self._used.add(endpoint)
            outside |= node is None or node.kind == "host"
        (first, near), (second, far) = endpoints
        if outside or first == second:
            self._leave_out(where, f"the link {label}, which {'leaves the lab' if outside else 'is a loop'}")
            return None
        return _Wire((first, second), (near, far), link)

    def _root(self, bridge: str) -> str:
        while self._segment[bridge] != bridge:
            self._segment[bridge] = self._segment[self._segment[bridge]]
            bridge = self._segment[bridge]
        return bridge

    def links(self) -> Items:
        written = _part(self._topology, "links", Items)
        wires = list(filter(None, map(self._wire, written, written.places)))
        for wire in wires:
            if all(end in self._segment for end in wire.ends):
                self._segment[self._root(wire.ends[1])] = self._root(wire.ends[0])
        groups: dict[str | int, list[_Wire]] = {}  # a LAN stands where its first wire does
        for index, wire in enumerate(wires):
            bridges = [end for end in wire.ends if end in self._segment]
            if len(bridges) < 2:
                groups.setdefault(self._root(bridges[0]) if bridges else index, []).append(wire)
        for bridge in self._segment:
            groups.setdefault(self._root(bridge), [])
        links = Items(written.where)
        for key, group in groups.items():
            link = self._link(group, self._nodes[key] if isinstance(key, str) else None)
            if link:
                links.add(link, link.where)
        return links

    def _link(self, wires: list[_Wire], bridge: _Node | None) -> Table | None:
        ends: dict[str, Any] = {}  # each router, and the MTU written for it
        for wire in wires:
            written = wire.written
            mtu = written.get("mtu")
            for name in (self._nodes[end].name for end in wire.ends if end not in self._segment):
                if name in ends and bridge:
                    self._leave_out(written.where, f"a second link from {name} to the bridge {bridge.name}")
                ends.setdefault(name, None if mtu == _part(written, "vars").get(OWN_MTU) else mtu)
            if not self._own_configs and ("ipv4" in written or "ipv6" in written):
                self._leave_out(written.where, "this link's addresses; routebench assigns its own")
        if bridge and len(ends) < 2:
            attached = f"only {listing(ends)}" if ends else "no router"
            self._leave_out(bridge.where, f"the bridge {bridge.name}, which has {attached} on it")
            return None
        where = bridge.where if bridge else wires[0].written.where
        keys = bridge.keys if bridge else _own(_part(wires[0].written, "vars"), OWN_KEYS)
        if keys is None:
            keys = {"name": bridge.name, "network": "broadcast"} if bridge else {}
        link = {"ends": list(ends), **keys, **(self._ends_as_written(wires) if self._own_configs else {})}
        if mtus := {name: mtu for name, mtu in ends.items() if mtu is not None}:
            first, *others = ends.values()
            link["mtu"] = first if all(other == first for other in others) else mtus
        result: Table = adopt(link, where)
        return result

    def _ends_as_written(self, wires: list[_Wire]) -> dict[str, Any]:
        interfaces: dict[str, str] = {}
        addresses = {}
        for wire in wires:
            for position, (node, interface) in enumerate(zip(wire.ends, wire.interfaces, strict=True)):
                if node not in self._segment and node not in interfaces:
                    interfaces[node] = interface
                    self._joined.add((node, interface))
                    if written := _addresses(wire.written, position):
                        addresses[node] = written
        return {"interfaces": interfaces, **({"addresses": addresses} if addresses else {})}

    def _keys_as_written(self, name: str, node: _Node) -> Table:
        spare = sorted(interface for owner, interface in self._used - self._joined if owner == name)
        return clab_nodes.node_keys(name, node.kind, node.layers, spare, node.where)

    def configured(self) -> list[str]:
        """The nodes whose configuration goes unused."""
        keys = set(clab_nodes.CONFIGURING_KEYS)
        return [name for name, node in self._nodes.items() if keys & set(node.unused)]

    def routers(self) -> Table:
        """As written, call `links` first."""
        linked = {name for name, _ in self._joined}
        routers = Table(_part(self._topology, "nodes").where)
        unused: dict[str, list[str]] = {}
        for name, node in self._nodes.items():
            if node.kind == "host":
                self._leave_out(node.where, f"the node {name}, which is the host")
            elif self._own_configs and node.kind not in _BRIDGES:
                if name not in linked:
                    self._leave_out(node.where, f"the node {name}, which is on no link of the lab")
                    continue
                routers.put(name, self._keys_as_written(name, node), node.where)
            elif node.kind not in _BRIDGES:
                if node.name in routers:
                    raise node.where.error(f"duplicate router {node.name!r}; change or remove {OWN_NAME}")
                routers.put(node.name, node.keys, node.where)
            for key in node.unused:
                unused.setdefault(key, []).append(name)
        for key, names in unused.items():
            self._leave_out(Where(routers.where.source), f"{key} of {listing(names)}")
        return routers


def read_clab(data: Table, own_configs: bool = False) -> Imported:
    written = _part(data, "topology")
    lab = _Lab(written, own_configs)
    if own_configs:
        links, routers = lab.links(), lab.routers()
    else:
        routers, links = lab.routers(), lab.links()
    if not routers:
        raise written.where.error("no node could be a router; list some under topology.nodes")
    heading = _own(_part(_part(written, "defaults"), "labels"), OWN_TOPOLOGY)
    if heading is None:
        heading = {"name": data["name"]} if data.get("name") else {}
    others = [key for key in data if key not in ("name", "topology")]
    warnings = [f"{data.places[key]}: left out: the section {key}" for key in others] + lab.warnings
    if configured := lab.configured():
        warnings.insert(0, f"{data.where.source}: {NOT_USED.format(listing(configured))}")
    return adopt({**heading, "routers": routers, "links": links}, data.where), tuple(warnings)
