"""A netlab topology, read for its shape: its routers, its links and their costs."""

from collections.abc import Iterator
from typing import Any

from routebench.model import limits
from routebench.model.document import Items, Table, Where, adopt, as_text, scalar
from routebench.model.formats.graph import Imported, listing
from routerd.core.settings import suggest

_LINK_KEYS = {"ospf.cost": "cost", "isis.metric": "cost", "isis.cost": "cost", "mtu": "mtu"}
_MADE_BY_NETLAB = ("components", "fabric")


def is_netlab(data: Table) -> bool:
    """Not our own form with `nodes` written for `routers`."""
    links = data.get("links")
    has_ends = isinstance(links, Items) and any(isinstance(each, Table) and "ends" in each for each in links)
    ours = has_ends or not data.keys().isdisjoint(("topology", "routers", "duration"))
    return not ours and any(key.partition(".")[0] in ("nodes", "fabric") for key in data)


def _flat(table: Any, prefix: str = "") -> dict[str, Any]:
    """netlab takes `ospf.cost: 5` for `ospf: {cost: 5}`."""
    flat: dict[str, Any] = {}
    for key, value in table.items() if isinstance(table, Table) else ():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, Table) and value else {prefix + key: value}
        )
    return flat


def _under(flat: dict[str, Any], head: str) -> dict[str, Any]:
    return {key[len(head) + 1 :]: value for key, value in flat.items() if key.startswith(f"{head}.")}


def _by_first_word(flat: dict[str, Any]) -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        head, _, rest = key.partition(".")
        groups.setdefault(head, {}).update({rest: value} if rest else {})
    return groups


def _is_on(value: Any) -> bool:
    return as_text(value).lower() in ("true", "yes")


class _Lab:
    def __init__(self, data: Table) -> None:
        self._data, self._flat = data, _flat(data)
        self.unread: dict[str, None] = {}
        self.warnings: list[str] = []
        self.nodes = self._read_nodes()
        self.roles = {name: self._role(keys) for name, keys in self.nodes.items()}

    def _read_nodes(self) -> dict[str, dict[str, Any]]:
        """Each with its keys, over those of its groups."""
        nodes = _by_first_word(_under(self._flat, "nodes"))
        listed = self._data.get("nodes")
        for entry, where in zip(listed, listed.places, strict=True) if isinstance(listed, Items) else ():
            name = entry.get("name") if isinstance(entry, Table) else entry
            if not isinstance(name, str) or name in nodes:
                raise where.error("a node has no name, or the name of another; give it one of its own")
            nodes[name] = _flat(entry)
        groups = _under(self._flat, "groups")
        for name, keys in _by_first_word(groups).items():
            members = keys.get("members", groups.get(name))
            inherited = {key: keys[key] for key in ("device", "role") if key in keys}
            creates = _is_on(groups.get("_auto_create")) or _is_on(keys.get("_auto_create"))
            for member in (
                (each for each in members if isinstance(each, str)) if isinstance(members, Items) else ()
            ):
                if member in nodes or (creates and f"{member}.members" not in groups):
                    nodes[member] = inherited | nodes.get(member, {})
        if len(nodes) > limits.ROUTERS:
            raise self._data.where.error(
                f"more nodes than the limit of {limits.ROUTERS:,} routers; use fewer"
            )
        return nodes

    def _role(self, keys: dict[str, Any]) -> str:
        device = keys.get("device", self._flat.get("defaults.device"))
        role = as_text(keys.get("role") or ("host" if device == "linux" else "router"))
        return role if role in ("host", "bridge") else "router"

    def _known(self, name: Any, where: Where) -> str:
        if not isinstance(name, str) or name not in self.nodes:
            raise where.error(f"unknown node {as_text(name)[:80]!r}; {suggest(name, list(self.nodes)[:200])}")
        return str(name)

    def _split(self, text: str, where: Where) -> list[str]:
        """`a-b`. A node's name may hold a hyphen too, so the longest known name comes first."""
        words, names = [word.strip() for word in text.split("-", 4 * limits.LAN_ENDS)], []
        while words:
            counts = range(min(len(words), 8), 0, -1)
            count = next((count for count in counts if "-".join(words[:count]) in self.nodes), 1)
            names.append(self._known("-".join(words[:count]), where))
            words = words[count:]
        return names

    def _keys_read(self, keys: dict[str, Any], also: tuple[str, ...] = ()) -> dict[str, Any]:
        """Those of a link's keys that are read. The others are noted."""
        self.unread |= dict.fromkeys(key for key in keys if key not in (*_LINK_KEYS, *also))
        return {key: value for key, value in keys.items() if key in (*_LINK_KEYS, "disable")}

    def entries(self, links: Any, shared: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any], Where]]:
        """Each link, with the keys of its group. Lists of links may stand under headings."""
        if isinstance(links, Table):
            for part in links.values():
                yield from self.entries(part, shared)
        elif isinstance(links, Items):
            for link, where in zip(links, links.places, strict=True):
                if isinstance(link, Table) and "group" in link and "members" in link:
                    keys = self._keys_read(_flat(link), ("group", "members", "disable"))
                    yield from self.entries(link["members"], shared | keys)
                else:
                    yield link, shared, where
        elif scalar(links) is not None:
            raise self._data.places["links"].error("links: expected a list, like [r1-r2, r2-r3]")

    def ends(self, link: Any, shared: dict[str, Any], where: Where) -> dict[str, dict[str, Any]]:
        """The nodes on a link, each with the keys that hold at its end."""
        if isinstance(link, str | Items) and _is_on(shared.get("disable")):
            return {}
        if isinstance(link, str | Items):
            names = self._split(link, where) if isinstance(link, str) else link
            return {self._known(name, where): shared for name in names}
        if not isinstance(link, Table):
            raise where.error("cannot read this link; write it like r1-r2")
        flat = _flat(link)
        ends = {name: keys for name, keys in _by_first_word(flat).items() if name in self.nodes}
        for key in (key for key in flat if key not in ends and flat[key] is None and "." not in key):
            self._known(key, link.places[key])
        shared = shared | {key: value for key, value in flat.items() if key.partition(".")[0] not in ends}
        interfaces, bundle = shared.pop("interfaces", None), shared.pop("lag.members", None)
        for each in interfaces if isinstance(interfaces, Items) else ():
            keys = _flat(each)
            ends[self._known(keys.pop("node", each), where)] = keys
        if isinstance(bundle, Items) and bundle:  # one link to the routers
            ends |= {name: {} for name in self.ends(bundle[0], {}, where) if name not in ends}
        if not ends:
            raise where.error("this link names no node; write it like r1-r2")
        shared = self._keys_read(shared, ("disable",))
        if _is_on(shared.get("disable")):
            return {}
        return {name: shared | self._keys_read(keys) for name, keys in ends.items()}

    def link(self, ends: dict[str, dict[str, Any]], where: Where) -> Table | None:
        routers = {name: keys for name, keys in ends.items() if self.roles[name] == "router"}
        if len(routers) < 2:
            self.warnings.append(f"{where}: left out: a link that joins no two routers ({listing(ends)})")
            return None
        link: dict[str, Any] = {"ends": list(routers)}
        for name, keys in routers.items():
            for key, value in keys.items():
                if key in _LINK_KEYS:
                    link.setdefault(_LINK_KEYS[key], {}).setdefault(name, value)
        for key in {"cost", "mtu"} & link.keys():
            first, *others = (link[key].get(name) for name in routers)
            link[key] = first if all(other == first for other in others) else link[key]
        result: Table = adopt(link, where)
        return result

    def segments(self) -> list[tuple[dict[str, dict[str, Any]], Where]]:
        """The links, with all those that bridges join as one."""
        segments: list[tuple[dict[str, dict[str, Any]], Where]] = []
        bridged: dict[str, dict[str, dict[str, Any]]] = {}
        for link, shared, where in self.entries(self._data.get("links"), {}):
            ends = self.ends(link, shared, where)
            if len(ends) > limits.LAN_ENDS or len(segments) >= limits.LINKS:
                raise where.error(
                    f"over {limits.LINKS:,} links, or {limits.LAN_ENDS} nodes on one; use fewer"
                )
            for other in {id(bridged[name]): bridged[name] for name in ends if name in bridged}.values():
                ends = other | ends
                other.clear()
            bridged |= {name: ends for name in ends if self.roles[name] == "bridge"}
            segments.append((ends, where))
        return [(ends, where) for ends, where in segments if ends]


def read_netlab(data: Table) -> Imported:
    for key in (key for key in data if key.partition(".")[0] in _MADE_BY_NETLAB):
        raise data.places[key].error(
            f"{key}: only netlab can spell this out; list the nodes and links themselves"
        )
    lab, links = _Lab(data), Items(data.where)
    routers = [name for name, role in lab.roles.items() if role == "router"]
    if not routers:
        raise data.where.error(
            "no node is a router; list some under nodes, or give a linux node role: router"
        )
    for ends, where in lab.segments():
        if link := lab.link(ends, where):
            links.add(link, where)
    sections = dict.fromkeys(key.partition(".")[0] for key in data)
    left_out = {
        "the sections": [key for key in sections if key not in ("name", "nodes", "links")],
        "the hosts": [name for name, role in lab.roles.items() if role == "host"],
        "the nodes'": list(
            {key: None for keys in lab.nodes.values() for key in keys if key not in ("name", "members")}
        ),
        "the links'": list(lab.unread),
    }
    parts = "; ".join(f"{what} {listing(names)}" for what, names in left_out.items() if names)
    warnings = (
        [f"{data.where.source}: only the shape of a netlab topology is read; left out: {parts}"]
        if parts
        else []
    )
    heading = {"name": data["name"]} if data.get("name") else {}
    return adopt({**heading, "routers": routers, "links": links}, data.where), (*warnings, *lab.warnings)
