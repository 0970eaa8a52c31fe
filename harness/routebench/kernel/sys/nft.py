"""nftables by netlink, as linux/netfilter/nf_tables.h lays it out: a fault must not wait for `nft` to start.

`nft list ruleset` in the namespace shows the result. A rule is its expressions, joined.
"""

import socket
import struct
from collections.abc import Iterable

from routebench.errors import LabError
from routebench.kernel.sys import rtnl
from routebench.kernel.sys.rtnl import text
from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import attribute

INET, NETDEV, BRIDGE = 1, 5, 7
INGRESS_HOOK, FORWARD_HOOK, OUTPUT_HOOK = 0, 2, 3
META_IIF, META_OIF, META_L4PROTO = 4, 5, 16
EQUAL, NOT_EQUAL, LESS = 0, 1, 2
TABLE = "routebench"
CHANGES_GROUP = 1 << 6  # NFNLGRP_NFTABLES

_NETLINK_NETFILTER, _SUBSYSTEM = 12, 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_NEWTABLE, _NEWCHAIN, _NEWRULE, _DELRULE, _NEWOBJ, _GETOBJ = 0, 3, 6, 8, 18, 19
_NESTED = 0x8000
_VERDICT_REGISTER, _REGISTER = 0, 1
_DROP, _ACCEPT = 0, 1
_OBJECT_COUNTER = 1
_TRANSPORT_HEADER = 2
_DRAWS = 10**9


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, value.to_bytes(4))


def _numbers(*values: int) -> bytes:
    """Attributes 1, 2, 3 and so on."""
    return b"".join(_number(kind, value) for kind, value in enumerate(values, 1))


def _nest(kind: int, content: bytes) -> bytes:
    return attribute(kind | _NESTED, content)


def _expression(name: str, data: bytes) -> bytes:
    return _nest(1, text(1, name) + _nest(2, data))


def _compare(operator: int, value: bytes) -> bytes:
    return _expression("cmp", _numbers(_REGISTER, operator) + _nest(3, attribute(1, value)))


def _meta(key: int) -> bytes:
    return _expression("meta", _numbers(_REGISTER, key))


def interface_is(key: int, index: int, operator: int = EQUAL) -> bytes:
    return _meta(key) + _compare(operator, netlink.U32.pack(index))


def protocol_is(protocol: int) -> bytes:
    return _meta(META_L4PROTO) + _compare(EQUAL, bytes([protocol]))


def udp_port_is(port: int) -> bytes:
    destination_port = _expression("payload", _numbers(_REGISTER, _TRANSPORT_HEADER, 2, 2))
    return protocol_is(socket.IPPROTO_UDP) + destination_port + _compare(EQUAL, port.to_bytes(2))


def udp_payload_begins(start: bytes) -> bytes:
    """After `udp_port_is`."""
    return _expression("payload", _numbers(_REGISTER, _TRANSPORT_HEADER, 8, len(start))) + _compare(
        EQUAL, start
    )


def more_often_than(packets_a_second: int) -> bytes:
    rate, unit = attribute(1, packets_a_second.to_bytes(8)), attribute(2, (1).to_bytes(8))
    burst, inverted = _number(3, 1), _number(5, 1)
    return _expression("limit", rate + unit + burst + inverted)


def by_chance(probability: float) -> bytes:
    random, host_to_network = 1, 1
    draw = _expression("numgen", _numbers(_REGISTER, _DRAWS, random))
    swap = _expression("byteorder", _numbers(_REGISTER, _REGISTER, host_to_network, 4, 4))
    return draw + swap + _compare(LESS, round(probability * _DRAWS).to_bytes(4))


def drop() -> bytes:
    return _expression("immediate", _number(1, _VERDICT_REGISTER) + _nest(2, _nest(2, _number(1, _DROP))))


def forward_to(index: int) -> bytes:
    load = _expression("immediate", _number(1, _REGISTER) + _nest(2, attribute(1, netlink.U32.pack(index))))
    return load + _expression("fwd", _number(1, _REGISTER))


def count_in(counter: str) -> bytes:
    return _expression("objref", _number(1, _OBJECT_COUNTER) + text(2, counter))


def _request(kind: int, family: int, flags: int, content: bytes) -> bytes:
    body = struct.pack("!BBH", family, 0, 0) + text(1, TABLE) + content
    return netlink.request(_SUBSYSTEM << 8 | kind, flags, 0, body)


def add_table(family: int) -> bytes:
    return _request(_NEWTABLE, family, netlink.NLM_F_CREATE, b"")


def add_chain(family: int, name: str, hook: int, *, device: str = "", accept: bool = True) -> bytes:
    attachment = _numbers(hook, 0) + (text(3, device) if device else b"")
    content = text(3, name) + _nest(4, attachment) + _number(5, _ACCEPT if accept else _DROP)
    return _request(_NEWCHAIN, family, netlink.NLM_F_CREATE, content + text(7, "filter"))


def add_rule(family: int, chain: str, rule: bytes) -> bytes:
    append = netlink.NLM_F_CREATE | netlink.NLM_F_APPEND
    return _request(_NEWRULE, family, append, text(2, chain) + _nest(4, rule))


def set_rules(family: int, chain: str, rules: Iterable[bytes]) -> bytes:
    """In place of those that the chain has."""
    additions = [add_rule(family, chain, rule) for rule in rules]
    return _request(_DELRULE, family, 0, text(2, chain)) + b"".join(additions)


def add_counter(family: int, name: str) -> bytes:
    content = text(2, name) + _number(3, _OBJECT_COUNTER) + _nest(4, b"")
    return _request(_NEWOBJ, family, netlink.NLM_F_CREATE, content)


def transaction(requests: Iterable[bytes]) -> bytes:
    """They take effect together, or not at all."""
    marker = struct.pack("!BBH", 0, 0, _SUBSYSTEM)
    begin, end = (netlink.request(kind, 0, 0, marker) for kind in (_BATCH_BEGIN, _BATCH_END))
    return begin + b"".join(requests) + end


def open_socket(groups: int = 0) -> socket.socket:
    """In the calling thread's network namespace."""
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER)
    rtnl.explain_errors(sock)
    sock.bind((0, groups))
    return sock


def read_counter(sock: socket.socket, family: int, name: str) -> tuple[int, int]:
    """Packets and bytes."""
    sock.send(_request(_GETOBJ, family, 0, text(2, name) + _number(3, _OBJECT_COUNTER)))
    answer = next(netlink.messages(sock.recv(8192)))
    if answer.type == netlink.NLMSG_ERROR:
        raise LabError(f"the nftables counter {name!r} is gone; something in the lab changed the ruleset")
    values = netlink.attributes(netlink.attributes(answer.body, 4)[4])
    return int.from_bytes(values[2]), int.from_bytes(values[1])
