"""How long a node's protocols may wait, by its files. A timer that is too short here ends a wait too soon,
so a default stands wherever the files may leave it in force."""

import re
from collections import defaultdict
from collections.abc import Collection

from routebench.model.own.node import OwnNode

# Each protocol's hold time, and how long it may take to start routing.
_FRR = {
    "bgp": (180, 0),
    "ospf": (40, 20),
    "ospf6": (40, 20),
    "isis": (30, 40),
    "openfabric": (30, 40),
    "rip": (180, 30),
    "ripng": (180, 30),
    "eigrp": (15, 0),
    "babel": (16, 20),
}
_BIRD = {"bgp": (240, 10), "ospf": (40, 60), "rip": (180, 30), "babel": (16, 20)}
_FRR_OSPF = {"ospf": "(?:ip )?ospf", "ospf6": "ipv6 ospf6"}  # how an interface's lines begin
_HELLOS_A_DEAD_INTERVAL = 4


def _numbers(pattern: str, text: str) -> list[int]:
    return [int(number[:5]) for number in re.findall(pattern, text, re.MULTILINE)]


def _by_interface(node: OwnNode) -> dict[str, str]:
    blocks: defaultdict[str, str] = defaultdict(str)
    name = ""
    for line in node.configuration:
        first, *rest = line.text.split()
        if first in ("interface", "router", "exit"):
            name = rest[0] if first == "interface" and rest else ""
        blocks[name] += f"{line.text}\n"
    return blocks


def _frr_dead_interval(node: OwnNode, protocol: str, text: str, facing_routers: Collection[str]) -> int:
    start, default, blocks = _FRR_OSPF[protocol], _FRR[protocol][0], _by_interface(node)
    by_network = re.search(r"^(network|interface) \S+ area\b", text, re.MULTILINE)
    intervals = []
    for name in {*blocks, *facing_routers}:
        block = blocks.get(name, "")
        hellos = _numbers(rf"^{start} hello-interval (\d+)", block)
        speaks = by_network or re.search(rf"^{start} area\b", block, re.MULTILINE)
        if written := _numbers(rf"^{start} dead-interval (\d+)", block):
            intervals += written
        elif hellos or (speaks and name in facing_routers):
            intervals += [default, *(hello * _HELLOS_A_DEAD_INTERVAL for hello in hellos)]
    return max(intervals, default=default)


def time_frr(node: OwnNode, facing_routers: Collection[str] = ()) -> None:
    """`facing_routers` are the interfaces that lead to another router, once those are known."""
    text = "\n".join(line.text for line in node.configuration)
    for protocol in node.protocols:
        hold_s, start_s = _FRR[protocol]
        if protocol in _FRR_OSPF:
            hold_s = _frr_dead_interval(node, protocol, text, facing_routers)
            start_s += hold_s  # it waits so long before it elects a designated router
        elif protocol == "bgp":
            default = 9 if re.search(r"^frr defaults datacenter$", text, re.MULTILINE) else hold_s
            of_all = _numbers(r"^timers bgp \d+ (\d+)", text) or [default]
            hold_s = max(of_all + _numbers(r"^neighbor \S+ timers \d+ (\d+)", text))
            waits = r"^(?:(?:bgp )?update-delay|neighbor \S+ (?:advertisement-interval|timers delayopen))"
            start_s += sum(set(_numbers(rf"{waits} (\d+)", text)))
        elif protocol == "rip":
            hold_s = max(_numbers(r"^timers basic \d+ (\d+)", text), default=hold_s)
        elif protocol in ("isis", "openfabric"):
            for block in _by_interface(node).values():
                hello, multiplier = (
                    max(_numbers(rf"^{protocol} hello-{what} (?:level-\d )?(\d+)", block), default=default)
                    for what, default in (("interval", 3), ("multiplier", 10))
                )
                hold_s = max(hold_s, hello * multiplier)
        node.speaks(protocol, hold_s, start_s)


def _bird_hold_times(protocol: str, text: str) -> list[int]:
    default = _BIRD[protocol][0]
    blocks = re.split(r"\b(?=(?:protocol|template) )", text)
    own = [block for block in blocks if re.match(rf"\w+ {protocol}\b", block)]
    found = []
    if protocol == "ospf":
        for block in own:
            for options in re.findall(r"\binterface [^{};]*(?:\{([^}]*)|;)", block):
                hello = max(_numbers(r"\bhello (\d+)", options), default=10)
                count = max(_numbers(r"\bdead count (\d+)", options), default=_HELLOS_A_DEAD_INTERVAL)
                if not re.search(r"\bstub( yes| on)? ?;", options):
                    found += _numbers(r"\bdead (\d+)", options) or [hello * count]
    else:
        pattern = r"(?<!startup )\b(?:hold|timeout) time (\d+)"
        timed = {re.findall(r"\w+", block)[2] for block in own if _numbers(pattern, block)}
        for block in own:
            inherits = re.match(r"[^{]* from (\w+)", block)
            on_default = block.startswith("protocol") and not (inherits and inherits[1] in timed)
            found += _numbers(pattern, block) or [default] * on_default
    return found or [default]


def time_bird(node: OwnNode, text: str) -> None:
    """`text` is its whole configuration, with one space between words."""
    node.protocols = tuple(name for name in _BIRD if re.search(rf"\bprotocol {name}\b", text))
    for protocol in node.protocols:
        node.speaks(protocol, max(_bird_hold_times(protocol, text)), _BIRD[protocol][1])
