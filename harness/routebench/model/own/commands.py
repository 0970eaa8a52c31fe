"""Reads `ip`, `ifconfig`, `route` and `sysctl` commands into a node. See ip(8) and the others' pages.

A command with a word that is not known here is left out whole, and reported.
"""

import re
from collections.abc import Callable, Iterable
from ipaddress import ip_interface
from itertools import pairwise

from routebench.model.document import Where
from routebench.model.own.node import Hop, OwnNode, RouteChange, Sysctl
from routerd.core.address import Address, InterfaceAddress, Prefix, parse_address

INTERFACE_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}")
_LINK_FEATURES = {
    "vlan": "VLAN interfaces",
    "vrf": "VRFs",
    "vxlan": "VXLAN tunnels",
    "bond": "bonded interfaces",
    "macvlan": "macvlan interfaces",
    "ipvlan": "ipvlan interfaces",
    "veth": "veth pairs of its own",
    "wireguard": "WireGuard tunnels",
    **dict.fromkeys(("gre", "gretap", "ip6gre"), "GRE tunnels"),
    **dict.fromkeys(("ipip", "sit", "ip6tnl"), "IP-in-IP tunnels"),
    **dict.fromkeys(("vti", "xfrm"), "IPsec tunnels"),
}
BRIDGING = "a bridge inside the node"
_POLICY_ROUTING = "policy routing (rules, or a second table)"
_SYSCTL = re.compile(r"net/(ipv[46](?:/[\w-][\w.-]*)+)", re.ASCII)
_FORWARDING = re.compile(r"ipv4/ip_forward|ipv[46]/conf/all/forwarding")
_DISCARDS = ("blackhole", "unreachable", "prohibit")


class NotUnderstood(ValueError):
    pass


def _choose(word: str, *choices: str) -> str:
    """As ip(8) does: the first that begins so."""
    for choice in choices:
        if word and choice.startswith(word):
            return choice
    raise NotUnderstood


def _options(words: Iterable[str], valued: Iterable[str], flags: Iterable[str] = ()) -> dict[str, str]:
    """The one word that is neither an option nor a value is under ""."""
    found: dict[str, str] = {}
    remaining = iter(words)
    for word in remaining:
        key, value = (
            (word, next(remaining, None)) if word in valued else (word if word in flags else "", word)
        )
        if value is None or key in found:
            raise NotUnderstood
        found[key] = value
    return found


def _name(word: str) -> str:
    if not INTERFACE_NAME.fullmatch(word):
        raise NotUnderstood
    return word


def _number(word: str, low: int, high: int) -> int:
    if not low <= int(word) <= high:
        raise NotUnderstood
    return int(word)


def _mac(word: str) -> bytes:
    mac = bytes(int(part, 16) for part in word.split(":"))
    if len(mac) != 6 or mac[0] & 1 or not any(mac):
        raise NotUnderstood
    return mac


def interface_address(word: str) -> InterfaceAddress:
    """Raises `ValueError`."""
    parsed = ip_interface(word)
    if parsed.ip.is_multicast or parsed.ip.is_unspecified:
        raise NotUnderstood
    return InterfaceAddress(parsed.ip.packed, parsed.network.prefixlen)


def _prefix(word: str, ipv6: bool) -> Prefix:
    if word in ("default", "0/0"):
        return Prefix(bytes(16 if ipv6 else 4), 0)
    return Prefix.parse(word)


def _classful_length(address: Address) -> int:
    return 8 if address[0] < 128 else 16 if address[0] < 192 else 24


class NetworkCommands:
    """Each method takes the words after the program's name, and raises `ValueError` if it cannot."""

    def __init__(self, node: OwnNode) -> None:
        self._node = node
        self._where = Where("")
        self._ipv4 = self._ipv6 = False
        self._programs: dict[str, Callable[[list[str]], None]] = {
            "ip": self._ip,
            "ifconfig": self._ifconfig,
            "route": self._route,
            "sysctl": self._sysctl,
        }

    def __contains__(self, program: str) -> bool:
        return program in self._programs

    def take(self, where: Where, program: str, words: list[str]) -> None:
        self._where, self._ipv6 = where, "-6" in words or "inet6" in words
        self._ipv4 = "-4" in words
        try:
            self._programs[program](words)
        except (ValueError, LookupError):
            self._node.leave_out(where, f"a form of `{program}` that routebench does not read")

    def refuse_features(self, where: Where, program: str, words: list[str]) -> None:
        """Also for a command that cannot be followed: the lab would be another one without it."""
        words = [word for word in words if not word.startswith("-")]
        pairs = dict(pairwise(words))
        subject, verb = [*words, "", ""][:2]
        feature = None
        if program == "brctl" and subject == "addif":
            feature = BRIDGING
        elif program != "ip" or verb not in ("a", "add", "replace", "s", "set"):
            return
        elif subject == "tunnel" or pairs.get("type") in _LINK_FEATURES:
            feature = _LINK_FEATURES.get(pairs.get("type") or pairs.get("mode", ""), "tunnels")
        elif "master" in words:
            feature = BRIDGING
        elif "encap" in pairs:
            feature = "MPLS" if pairs["encap"] == "mpls" else "SRv6, or another encapsulating route"
        elif subject in ("rule", "ru") or pairs.get("table", "main") != "main":
            feature = _POLICY_ROUTING
        if feature:
            raise self._node.needs(where, feature)

    def _ip(self, words: list[str]) -> None:
        subject, *rest = (word for word in words if word not in ("-4", "-6"))
        subject = _choose(subject, "address", "route", "link")
        if not rest or rest[0] in ("show", "sh", "list", "ls", "get"):
            return
        {"address": self._ip_address, "route": self._ip_route, "link": self._ip_link}[subject](rest)

    def _ip_address(self, words: list[str]) -> None:
        verb = _choose(words[0], "add", "replace", "delete", "flush")
        given = _options(words[1:], ("dev", "brd", "broadcast", "label"), ("nodad",))
        if verb == "flush":
            addresses = self._node.interface(_name(given.get("dev") or given[""]), self._where).addresses
            kept_size = 4 if self._ipv6 else 16 if self._ipv4 else None
            addresses[:] = [each for each in addresses if len(each.address) == kept_size]
            return
        name, address = _name(given["dev"]), interface_address(given[""])
        if verb == "delete":
            self._node.interface(name, self._where).addresses.remove(address)
        else:
            self._node.add_address(name, address, self._where)

    def _ip_link(self, words: list[str]) -> None:
        verb = _choose(words[0], "add", "set")
        given = _options(words[1:], ("dev", "name", "type", "mtu", "address"), ("up", "down"))
        if verb == "add" and given["type"] not in ("dummy", "bridge"):
            raise NotUnderstood
        if verb == "set" and given.keys() & {"name", "type"}:
            raise NotUnderstood
        name = _name(given.get("dev") or given.get("name") or given[""])
        self._set_interface(name, given, given.get("address"))
        if verb == "add":
            interface = self._node.interfaces[name]
            interface.dummy, interface.enabled = True, "up" in given

    def _set_interface(self, name: str, given: dict[str, str], mac: str | None) -> None:
        mtu = _number(given["mtu"], 576, 65535) if "mtu" in given else None
        address = _mac(mac) if mac else None
        interface = self._node.interface(name, self._where)
        interface.mtu, interface.mac = mtu or interface.mtu, address or interface.mac
        interface.enabled = "up" in given or (interface.enabled and "down" not in given)

    def _ip_route(self, words: list[str]) -> None:
        action = _choose(words[0], "add", "append", "replace", "change", "delete")
        parts: list[list[str]] = [[]]
        for word in words[1:]:
            if word == "nexthop":
                parts.append([])
            elif word not in ("inet", "inet6", "to", "unicast"):
                parts[-1].append(word)
        of_a_hop = ("via", "dev", "weight")
        valued = (*of_a_hop, "metric", "src", "proto", "table")
        given = _options(parts[0], valued, ("onlink", *_DISCARDS))
        others = [_options(part, of_a_hop, ("onlink",)) for part in parts[1:]]
        if any("" in each for each in others):
            raise NotUnderstood
        hops = tuple(
            Hop(
                parse_address(each["via"]) if "via" in each else None,
                _name(each["dev"]) if "dev" in each else None,
                _number(each.get("weight", "1"), 1, 256),
                "onlink" in each,
            )
            for each in others or [given]
            if each.keys() & {"via", "dev"}
        )
        # `via inet6` is how an IPv4 route names an IPv6 gateway.
        ipv6 = self._ipv6 != ("inet6" in words) or (
            "inet6" not in words and any(len(hop.gateway or b"") == 16 for hop in hops)
        )
        self._change_route(
            {"change": "replace", "delete": "del"}.get(action, action),
            _prefix(given[""], ipv6),
            hops,
            next((kind for kind in _DISCARDS if kind in given), "unicast"),
            given,
        )

    def _change_route(
        self, action: str, prefix: Prefix, hops: tuple[Hop, ...], kind: str, given: dict[str, str]
    ) -> None:
        if action != "del" and bool(hops) != (kind == "unicast"):
            raise NotUnderstood
        metric = _number(given["metric"], 0, 2**32 - 1) if "metric" in given else None
        source = parse_address(given["src"]) if "src" in given else None
        self._node.routes.append(RouteChange(self._where, action, prefix, hops, kind, metric, source))

    def _ifconfig(self, words: list[str]) -> None:
        if len(words) < 2:
            return
        name = _name(words[0].partition(":")[0])  # lo:1 is a further address on lo
        rest = [word for word in words[1:] if word not in ("inet", "inet6", "add", "hw")]
        given = _options(rest, ("netmask", "broadcast", "mtu", "ether"), ("up", "down"))
        if text := given.get(""):
            address = interface_address(f"{text}/{given['netmask']}" if "netmask" in given else text)
            if len(address.address) == 4:
                if "/" not in text and "netmask" not in given:
                    address = address._replace(length=_classful_length(address.address))
                if ":" not in words[0] and "add" not in words:  # it replaces the first one
                    held = self._node.interface(name, self._where).addresses
                    first = next((each for each in held if len(each.address) == 4), None)
                    held[:] = [each for each in held if each != first]
            self._node.add_address(name, address, self._where)
            given |= {} if "down" in given else {"up": "up"}
        self._set_interface(name, given, given.get("ether"))

    def _route(self, words: list[str]) -> None:
        words = [
            word for word in words if word not in ("-A", "inet", "inet6", "-4", "-6", "-n", "-net", "-host")
        ]
        if not words:
            return
        action, target, *rest = words
        given = _options(rest, ("netmask", "gw", "dev", "metric"), ("reject",))
        device = given.get("dev") or given.get("")
        hop = Hop(parse_address(given["gw"]) if "gw" in given else None, device and _name(device))
        prefix = _prefix(f"{target}/{given['netmask']}" if "netmask" in given else target, self._ipv6)
        self._change_route(
            {"add": "add", "del": "del", "delete": "del"}[action],
            prefix,
            (hop,) if hop != Hop() else (),
            "unreachable" if "reject" in given else "unicast",
            given,
        )

    def _sysctl(self, words: list[str]) -> None:
        for word in words:
            if word not in ("-w", "-q", "-qw", "-wq", "-e"):
                name, value = word.split("=")
                self.set_sysctl(self._where, name if "/" in name else name.replace(".", "/"), value)

    def set_sysctl(self, where: Where, path: str, value: str) -> None:
        """Only IP's settings belong to the node alone; naming a congestion control may load a module."""
        found, value = _SYSCTL.fullmatch(path.strip()), value.strip()
        if not found or not re.fullmatch(r"-?(0x)?[0-9a-f ]{1,60}", value) or "congestion" in path:
            self._node.leave_out(where, "a sysctl other than a number under net.ipv4 or net.ipv6")
        elif _FORWARDING.fullmatch(found[1]):
            self._node.forwarding["ipv4" if found[1].startswith("ipv4") else "ipv6"] = value != "0"
        else:
            self._node.sysctls.append(Sysctl(where, found[1], value))
