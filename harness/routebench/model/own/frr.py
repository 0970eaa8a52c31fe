"""Reads FRR's files for what a lab must know beforehand. FRR itself judges each line when it loads them."""

import re
from contextlib import suppress

from routebench.model.document import Where
from routebench.model.own.commands import INTERFACE_NAME, interface_address
from routebench.model.own.mounts import Mounts
from routebench.model.own.node import Line, OwnNode
from routebench.model.own.timers import time_frr

FOLDER = "/etc/frr"
_PROTOCOLS = {  # each one's daemon, by the word after `router`
    "bgp": "bgpd",
    "ospf": "ospfd",
    "ospf6": "ospf6d",
    "isis": "isisd",
    "openfabric": "fabricd",
    "rip": "ripd",
    "ripng": "ripngd",
    "eigrp": "eigrpd",
    "babel": "babeld",
}
_ALWAYS = ("zebra", "staticd")  # as FRR's own start script has it
_DAEMONS = (*_ALWAYS, "bfdd", *_PROTOCOLS.values())
_NOT_STARTED = ("ldpd", "pimd", "pim6d", "nhrpd", "pbrd", "vrrpd", "pathd", "sharpd")
_FEATURES = {
    r"mpls (ldp|lsp|enable)|address-family ipv[46] (vpn|labeled-unicast)": "MPLS",
    r"segment-routing\b": "segment routing (MPLS or SRv6)",
    r"address-family l2vpn evpn|vni \d": "EVPN, with VXLAN tunnels",
    r"(vrf|(router|interface|ip route|ipv6 route) .*\bvrf) (?!default\b)\S+": "VRFs",
    r"vrrp \d": "VRRP, with macvlan interfaces",
    r"pbr-policy\b": "policy routing (rules, or a second table)",
    r"ip nhrp\b": "NHRP, with GRE tunnels",
}
# vtysh would carry these out. Shortened, too, as it allows.
_COMMANDS = """copy output write start-shell ssh telnet ping traceroute mtrace terminal do show clear enable
    configure find list watch"""
_KEYWORDS = """ip ipv6 no router interface neighbor bgp ospf ospf6 isis network area redistribute timers
    match set route-map address-family bfd peer profile frr service hostname access-list maximum-paths
    passive-interface zebra line exit net babel default-information distance version
    router-id description mpls vrf exit-address-family unicast ipv4 route address password key"""
_SECRET = re.compile(  # `key 1` alone opens a key chain's entry, and is no secret
    r"\b(?:password|key-string|authentication-key|authentication string|secret|md5|(?<= )key(?= \S+$))"
    r"((?: \S+)+)"
)
# FRR takes any start of a word that is not ambiguous. These are the words that routebench must know too.
_SHORTENED = {
    r"int(?:e|er|erf|erfa|erfac)?(?= \S+$)": "interface",
    r"(?P<before>(?:no )?ip(?:v6)? )add(?:r|re|res)?(?= )": "address",
    r"(?P<before>(?:no )?)shut(?:d|do|dow)?$": "shutdown",
}
_NOT_SECRET = re.compile(r"clear|md5|authenticate|snp|validate|send-only|[78]")


def has_files(mounts: Mounts) -> bool:
    return any(mounts.find(f"{FOLDER}/{name}.conf") for name in ("frr", *_DAEMONS))


def quote(line: Line) -> str:
    """As much of a line as cannot be a secret, for a message."""
    words = line.text.split()
    known = 0
    while known < len(words) and words[known] in _KEYWORDS.split():
        known += 1
        if words[known - 1] in ("password", "key"):
            break
    return f"`{' '.join(words[:known])}{' ...' if words[known:] else ''}`" if known else "this line"


def _files(node: OwnNode, mounts: Mounts) -> list[Line]:
    """FRR reads the daemons' own files only where there is no frr.conf, or vtysh.conf says so."""
    separate = [file for name in _DAEMONS if (file := mounts.find(f"{FOLDER}/{name}.conf"))]
    integrated, shell = mounts.find(f"{FOLDER}/frr.conf"), mounts.find(f"{FOLDER}/vtysh.conf")
    if separate and shell and re.search(r"^\s*no service integrated", mounts.text(shell), re.MULTILINE):
        integrated = None
    if not integrated:
        return [line for file in separate for line in mounts.lines(file)]
    for file in separate:
        node.leave_out(Where(str(file.path)), "a daemon's own file, which FRR does not read beside frr.conf")
    lines = mounts.lines(integrated)
    first_words = {
        word
        for line in lines
        if not line.text.lstrip().startswith(("!", "#"))
        for word in line.text.split()[:1]
    }
    if first_words and not first_words & {*_KEYWORDS.split(), "log"}:
        raise integrated.where.error(
            f"the file for {integrated.inside} is no FRR configuration; check its path"
        )
    return lines


def _read_daemons(node: OwnNode, mounts: Mounts) -> tuple[set[str] | None, list[Line]]:
    """Those that it switches on, and the lines that stand for its other settings. It is a shell script."""
    file = mounts.find(f"{FOLDER}/daemons")
    if file is None:
        return None, []
    named, lines = set(), []
    for line in mounts.lines(file):
        text = line.text.partition("#")[0].strip()
        key, _, value = (part.strip("\"' ") for part in text.partition("="))
        if key in _DAEMONS and value not in ("no", "0", ""):
            named.add(key)
        elif key in _NOT_STARTED and value not in ("no", "0", ""):
            node.leave_out(line.where, f"{key}, which routebench does not start")
        elif key == "frr_profile" and value in ("traditional", "datacenter"):
            lines.append(Line(line.where, f"frr defaults {value}"))
        elif key.endswith("_options"):
            if re.sub(r"--daemon|-d\b|(-A|-s|-P|--vty_addr|--limit-fds)[ =]?\S+", "", value).strip():
                node.leave_out(line.where, "a daemon's command-line options")
        elif text and key not in (*_DAEMONS, *_NOT_STARTED, "vtysh_enable", "mgmtd", "watchfrr_enable"):
            node.leave_out(line.where, "a line of `daemons` that names no daemon")
    return named, lines


def _why_left_out(words: list[str]) -> str | None:
    if words[0] in ("log", "debug"):
        return "`log` and `debug` lines; the daemons log to the run's folder"
    if words[0] == "dump":
        return "`dump` lines"
    if words[:2] == ["enable", "password"] or words[0] in _KEYWORDS.split():
        return None
    if any(command.startswith(words[0]) for command in _COMMANDS.split()):
        return "a command for vtysh, which is no configuration"
    return None


def _in_full(text: str) -> str:
    for pattern, word in _SHORTENED.items():
        if found := re.match(pattern, text):
            return found.groupdict().get("before", "") + word + text[found.end() :]
    return text


def _read_interface(node: OwnNode, name: str, line: Line, words: list[str]) -> None:
    if words[0] == "no" and words[1:3] in (["ip", "address"], ["ipv6", "address"]) and words[3:]:
        with suppress(ValueError):
            node.interface(name, line.where).addresses.remove(interface_address(words[3]))
    elif words[:2] in (["ip", "address"], ["ipv6", "address"]) and len(words) > 2 and "/" in words[2]:
        with suppress(ValueError):  # FRR rejects it too
            address = interface_address(words[2])
            if (len(address.address) == 4) == (words[0] == "ip"):
                node.add_address(name, address, line.where)
    elif words in (["shutdown"], ["no", "shutdown"]):
        node.interface(name, line.where).enabled = words[0] == "no"


def read_frr(node: OwnNode, mounts: Mounts, typed: list[Line]) -> None:
    """`typed` are the lines that the lab gives to `vtysh -c`."""
    named, profile = _read_daemons(node, mounts)
    needed: dict[str, Where] = {}
    interface, protocols = None, {}
    for line in [*profile, *_files(node, mounts), *typed]:
        text = _in_full(" ".join(line.text.split()))
        words = text.split()
        if not words or words[0][0] in "!#" or words == ["end"]:
            continue
        if not text.isprintable() or len(text) > 4000:  # vtysh would split it, and read the rest unseen
            node.leave_out(line.where, "a line that is too long, or holds a control character")
            continue
        if why := _why_left_out(words):
            node.leave_out(line.where, why)
            continue
        for pattern, feature in _FEATURES.items():
            if re.match(pattern, text):
                raise node.needs(line.where, feature)
        if words[0] in ("interface", "router", "exit", "route-map", "line", "bfd"):
            is_interface = words[0] == "interface" and len(words) > 1 and INTERFACE_NAME.fullmatch(words[1])
            interface = words[1] if is_interface else None
        if interface:
            node.interface(interface, line.where)
            _read_interface(node, interface, line, words)
        if words[0] == "router" and words[1:] and words[1] in _PROTOCOLS:
            protocols[words[1]] = daemon = _PROTOCOLS[words[1]]
            needed.setdefault(daemon, line.where)
            node.as_numbers.update(words[2:3] if daemon == "bgpd" else ())
        if words[0] not in ("no", "description") and "bfd" in words:
            needed.setdefault("bfdd", line.where)
        if forwarding := re.fullmatch(r"(no )?ip(v6)? forwarding", text):
            node.forwarding["ipv6" if forwarding[2] else "ipv4"] = not forwarding[1]
        if secret := _SECRET.search(text):
            node.secrets.update(word for word in secret[1].split() if not _NOT_SECRET.fullmatch(word))
        node.configuration.append(Line(line.where, text))
    started = {*_ALWAYS, *(needed if named is None else named)}
    for daemon in needed.keys() - started:
        node.leave_out(needed[daemon], f"the configuration of {daemon}, which `daemons` does not switch on")
    node.program = "frr"
    node.daemons = tuple(daemon for daemon in _DAEMONS if daemon in started)
    node.protocols = tuple(protocol for protocol, daemon in protocols.items() if daemon in started)
    time_frr(node)
