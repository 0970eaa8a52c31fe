"""A Mininet `Topo` as a routebench topology. Nothing is built, and no node class is run."""

import warnings
from collections import defaultdict
from typing import Any, Literal

import networkx

from routebench.errors import InputError
from routebench.model.formats.graph import listing

_IN_MININETS_UNITS = {"bw": ("rate", "Mbit"), "loss": ("loss", "%")}
_OF_AN_END = ("delay", "jitter", "cost", "area", "speed", "mtu", "priority", "passive")
_OF_A_LINK = ("name", "network", "queue", "control_priority", "settings")
_OF_A_ROUTER = ("router_id", "externals", "settings", "impl", "start")
_STRUCTURE = ("node1", "node2", "port1", "port2", "params1", "params2", "cls", "cls1", "cls2", "isSwitch")

Options = dict[str, Any]


def _translate(options: Options) -> Options:
    values = {key: options[key] for key in (*_OF_AN_END, *_OF_A_LINK) if options.get(key) is not None}
    for key, (ours, unit) in _IN_MININETS_UNITS.items():
        if options.get(key):
            values[ours] = f"{options[key]}{unit}"
    for key in values.keys() & {"delay", "jitter"}:
        if str(values[key]).replace(".", "", 1).isdecimal():
            values[key] = f"{values[key]}us"  # as tc reads a bare number
    if options.get("max_queue_size"):
        values["queue"] = {"length": options["max_queue_size"]}
    return values


def _join(ends: dict[str, Options]) -> Options:
    link: Options = {"ends": list(ends)}
    for key in dict.fromkeys(key for values in ends.values() for key in values):
        by_end = {end: values[key] for end, values in ends.items() if key in values}
        first, *others = by_end.values()
        alike = all(other == first for other in others)
        if key in _OF_A_LINK and not alike:
            raise InputError(f"the link {'-'.join(ends)} has one {key} for all its ends; make them alike")
        link[key] = first if key in _OF_A_LINK or (alike and len(by_end) == len(ends)) else by_end
    return link


class _Reader:
    def __init__(self, topo: Any, lan_switches: list[str]) -> None:
        self.left_out: defaultdict[str, set[str]] = defaultdict(set)  # where, by option
        self.remarks: list[str] = []
        self.routers: dict[str, Options] = {}
        self.links: list[Options] = []
        for name in topo.nodes():
            used = () if name in lan_switches else _OF_A_ROUTER
            self._leave_out(topo.nodeInfo(name), used, name)
            if used:
                self.routers[name] = {key: value for key, value in topo.nodeInfo(name).items() if key in used}
        wires = [self._ends(options) for *_, options in topo.links(withInfo=True)]
        trunks: networkx.Graph[str] = networkx.Graph()
        trunks.add_edges_from((min(ends), max(ends)) for ends in wires if not ends.keys() & self.routers)
        trunks.add_nodes_from(lan_switches)
        self.links += [_join(ends) for ends in wires if ends.keys() <= self.routers.keys()]
        for group in sorted(networkx.connected_components(trunks), key=min):
            self._add_lan(sorted(group), [ends for ends in wires if ends.keys() & group])

    def _leave_out(self, options: Options, used: tuple[str, ...], where: str) -> None:
        for key in options.keys() - {*used, *_STRUCTURE}:
            if options[key] is not None:
                self.left_out[key].add(where)

    def _ends(self, options: Options) -> dict[str, Options]:
        first, second = options["node1"], options["node2"]
        if first == second:
            raise InputError(f"the Topo links {first} to itself; remove that link")
        ends = {}
        for node, own in ((first, options.get("params1")), (second, options.get("params2"))):
            merged = {**(own or {}), **options}  # as in Mininet, the link's own win
            used = (*_IN_MININETS_UNITS, *_OF_AN_END, *_OF_A_LINK, "max_queue_size")
            self._leave_out(merged, used, f"{first}-{second}")
            ends[node] = _translate(merged)
        return ends

    def _add_lan(self, switches: list[str], wires: list[dict[str, Options]]) -> None:
        ends: dict[str, Options] = {}
        for wire in wires:
            label = "-".join(wire)
            attached = wire.keys() & self.routers
            if not attached and any(wire.values()):
                raise InputError(
                    f"{label} lies inside one LAN, which has no place for its options; "
                    "remove them, or make the switches routers"
                )
            if attached & ends.keys():
                raise InputError(
                    f"{min(attached)} is linked twice to the LAN of {listing(switches)}; "
                    "remove one link, or make the switches routers"
                )
            ends |= {name: wire[name] for name in attached}
            if any(wire[name].keys() & {"rate", "loss", "delay"} for name in wire.keys() - attached):
                self.remarks.append(f"{label}: on a LAN, bw, loss and delay act only on what a router sends")
        if len(ends) < 2:
            self.remarks.append(f"{listing(switches)} joins fewer than two routers, and is left out")
        else:
            self.links.append({"network": "broadcast"} | _join(ends))


def from_topo(topo: Any, switches: Literal["lan", "router"] = "lan") -> dict[str, Any]:
    """A mapping for a scenario's `topology`. Each host becomes a router. Switches that are linked to each
    other become one LAN, or routers with `switches="router"`. It warns of what it leaves out."""
    if not hasattr(topo, "nodeInfo") or isinstance(topo, type):
        raise InputError(f"{topo!r} is not a Topo object; pass one like MyTopo()")
    if switches not in ("lan", "router"):
        raise InputError(f"switches={switches!r}: write 'lan' or 'router'")
    read = _Reader(topo, topo.switches() if switches == "lan" else [])
    if not read.routers:
        raise InputError("the Topo has no hosts; add some, or make its switches routers")
    left_out = [f"{key} is left out of {listing(sorted(at))}" for key, at in sorted(read.left_out.items())]
    for remark in [*left_out, *read.remarks]:
        warnings.warn(remark, stacklevel=2)
    return {"routers": read.routers, "links": read.links}
