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
INGRESS_HOOK, EGRESS_HOOK, FORWARD_HOOK, OUTPUT_HOOK = 0, 1, 2, 3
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
_LINK_HEADER, _TRANSPORT_HEADER = 0, 2
_ETHERNET_HEADER_SIZE = 14
_DRAWS = 10**9
_NG_RANDOM, _BYTEORDER_HTON, _LIMIT_F_INV = 1, 1, 1
_UDP_PORT_OFFSET, _UDP_PORT_SIZE, _UDP_HEADER_SIZE = 2, 2, 8  # of the destination port
_CHAIN_PRIORITY = 0
_NFGENMSG = struct.Struct("!BBH")  # family, version, resource
_ANSWER_SIZE = 8192

# Attribute types. Each has the header's name, less its NFTA_.
_TABLE_NAME = 1  # a chain, a rule and an object name their table by the same number
_CHAIN_NAME, _CHAIN_HOOK, _CHAIN_POLICY, _CHAIN_TYPE = 3, 4, 5, 7
_HOOK_HOOKNUM, _HOOK_PRIORITY, _HOOK_DEV = 1, 2, 3
_RULE_CHAIN, _RULE_EXPRESSIONS = 2, 4
_OBJ_NAME, _OBJ_TYPE, _OBJ_DATA = 2, 3, 4
_COUNTER_BYTES, _COUNTER_PACKETS = 1, 2
_LIST_ELEM = 1
_EXPR_NAME, _EXPR_DATA = 1, 2
_DATA_VALUE, _DATA_VERDICT = 1, 2
_VERDICT_CODE = 1
_CMP_SREG, _CMP_OP, _CMP_DATA = 1, 2, 3
_META_DREG, _META_KEY = 1, 2
_PAYLOAD_DREG, _PAYLOAD_BASE, _PAYLOAD_OFFSET, _PAYLOAD_LEN = 1, 2, 3, 4
_LIMIT_RATE, _LIMIT_UNIT, _LIMIT_BURST, _LIMIT_FLAGS = 1, 2, 3, 5
_NG_DREG, _NG_MODULUS, _NG_TYPE = 1, 2, 3
_BYTEORDER_SREG, _BYTEORDER_DREG, _BYTEORDER_OP, _BYTEORDER_LEN, _BYTEORDER_SIZE = 1, 2, 3, 4, 5
_IMMEDIATE_DREG, _IMMEDIATE_DATA = 1, 2
_FWD_SREG_DEV = 1
_OBJREF_IMM_TYPE, _OBJREF_IMM_NAME = 1, 2

_BE32, _BE64 = struct.Struct("!I"), struct.Struct("!Q")


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, _BE32.pack(value))


def _numbers(values: dict[int, int]) -> bytes:
    return b"".join(_number(kind, value) for kind, value in values.items())


def _nest(kind: int, content: bytes) -> bytes:
    return attribute(kind | _NESTED, content)


def _expression(name: str, data: bytes) -> bytes:
    return _nest(_LIST_ELEM, text(_EXPR_NAME, name) + _nest(_EXPR_DATA, data))


def _compare(operator: int, value: bytes) -> bytes:
    operand = _nest(_CMP_DATA, attribute(_DATA_VALUE, value))
    return _expression("cmp", _numbers({_CMP_SREG: _REGISTER, _CMP_OP: operator}) + operand)


def _meta(key: int) -> bytes:
    return _expression("meta", _numbers({_META_DREG: _REGISTER, _META_KEY: key}))


def _transport_bytes(offset: int, length: int) -> bytes:
    return _bytes_at(_TRANSPORT_HEADER, offset, length)


def _bytes_at(header: int, offset: int, length: int) -> bytes:
    place = {_PAYLOAD_BASE: header, _PAYLOAD_OFFSET: offset, _PAYLOAD_LEN: length}
    return _expression("payload", _number(_PAYLOAD_DREG, _REGISTER) + _numbers(place))


def _immediate(register: int, data: bytes) -> bytes:
    return _expression("immediate", _number(_IMMEDIATE_DREG, register) + _nest(_IMMEDIATE_DATA, data))


def interface_is(key: int, index: int, operator: int = EQUAL) -> bytes:
    return _meta(key) + _compare(operator, netlink.U32.pack(index))


def protocol_is(protocol: int) -> bytes:
    return _meta(META_L4PROTO) + _compare(EQUAL, bytes([protocol]))


def udp_port_is(port: int) -> bytes:
    destination_port = _transport_bytes(_UDP_PORT_OFFSET, _UDP_PORT_SIZE)
    return protocol_is(socket.IPPROTO_UDP) + destination_port + _compare(EQUAL, port.to_bytes(_UDP_PORT_SIZE))


def tcp_port_is(port: int, offset: int) -> bytes:
    """`offset` is 0 for the source port and 2 for the destination port."""
    return protocol_is(socket.IPPROTO_TCP) + _transport_bytes(offset, 2) + _compare(EQUAL, port.to_bytes(2))


def frame_payload_begins(start: bytes) -> bytes:
    return _bytes_at(_LINK_HEADER, _ETHERNET_HEADER_SIZE, len(start)) + _compare(EQUAL, start)


def udp_payload_begins(start: bytes) -> bytes:
    """After `udp_port_is`."""
    return _transport_bytes(_UDP_HEADER_SIZE, len(start)) + _compare(EQUAL, start)


def more_often_than(packets_a_second: int) -> bytes:
    rate = attribute(_LIMIT_RATE, _BE64.pack(packets_a_second)) + attribute(_LIMIT_UNIT, _BE64.pack(1))
    return _expression("limit", rate + _numbers({_LIMIT_BURST: 1, _LIMIT_FLAGS: _LIMIT_F_INV}))


def by_chance(probability: float) -> bytes:
    """`cmp` compares bytes, so the random number is first put in network order."""
    draw = _expression("numgen", _numbers({_NG_DREG: _REGISTER, _NG_MODULUS: _DRAWS, _NG_TYPE: _NG_RANDOM}))
    in_place = {_BYTEORDER_SREG: _REGISTER, _BYTEORDER_DREG: _REGISTER}
    one_word = {_BYTEORDER_OP: _BYTEORDER_HTON, _BYTEORDER_LEN: _BE32.size, _BYTEORDER_SIZE: _BE32.size}
    swap = _expression("byteorder", _numbers(in_place | one_word))
    return draw + swap + _compare(LESS, _BE32.pack(round(probability * _DRAWS)))


def drop() -> bytes:
    return _immediate(_VERDICT_REGISTER, _nest(_DATA_VERDICT, _number(_VERDICT_CODE, _DROP)))


def forward_to(index: int) -> bytes:
    load = _immediate(_REGISTER, attribute(_DATA_VALUE, netlink.U32.pack(index)))
    return load + _expression("fwd", _number(_FWD_SREG_DEV, _REGISTER))


def count_in(counter: str) -> bytes:
    return _expression("objref", _number(_OBJREF_IMM_TYPE, _OBJECT_COUNTER) + text(_OBJREF_IMM_NAME, counter))


def _request(kind: int, family: int, flags: int, content: bytes) -> bytes:
    body = _NFGENMSG.pack(family, 0, 0) + text(_TABLE_NAME, TABLE) + content
    return netlink.request(_SUBSYSTEM << 8 | kind, flags, 0, body)


def add_table(family: int) -> bytes:
    return _request(_NEWTABLE, family, netlink.NLM_F_CREATE, b"")


def add_chain(family: int, name: str, hook: int, *, device: str = "", accept: bool = True) -> bytes:
    attachment = _numbers({_HOOK_HOOKNUM: hook, _HOOK_PRIORITY: _CHAIN_PRIORITY})
    attachment += text(_HOOK_DEV, device) if device else b""
    content = text(_CHAIN_NAME, name) + _nest(_CHAIN_HOOK, attachment)
    content += _number(_CHAIN_POLICY, _ACCEPT if accept else _DROP)
    return _request(_NEWCHAIN, family, netlink.NLM_F_CREATE, content + text(_CHAIN_TYPE, "filter"))


def add_rule(family: int, chain: str, rule: bytes) -> bytes:
    append = netlink.NLM_F_CREATE | netlink.NLM_F_APPEND
    return _request(_NEWRULE, family, append, text(_RULE_CHAIN, chain) + _nest(_RULE_EXPRESSIONS, rule))


def set_rules(family: int, chain: str, rules: Iterable[bytes]) -> bytes:
    """In place of those that the chain has."""
    additions = [add_rule(family, chain, rule) for rule in rules]
    return _request(_DELRULE, family, 0, text(_RULE_CHAIN, chain)) + b"".join(additions)


def add_counter(family: int, name: str) -> bytes:
    content = text(_OBJ_NAME, name) + _number(_OBJ_TYPE, _OBJECT_COUNTER) + _nest(_OBJ_DATA, b"")
    return _request(_NEWOBJ, family, netlink.NLM_F_CREATE, content)


def transaction(requests: Iterable[bytes]) -> bytes:
    """They take effect together, or not at all."""
    marker = _NFGENMSG.pack(0, 0, _SUBSYSTEM)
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
    sock.send(_request(_GETOBJ, family, 0, text(_OBJ_NAME, name) + _number(_OBJ_TYPE, _OBJECT_COUNTER)))
    answer = next(netlink.messages(sock.recv(_ANSWER_SIZE)))
    if answer.type == netlink.NLMSG_ERROR:
        raise LabError(f"the nftables counter {name!r} is gone; something in the lab changed the ruleset")
    values = netlink.attributes(netlink.attributes(answer.body, _NFGENMSG.size)[_OBJ_DATA])
    return int.from_bytes(values[_COUNTER_PACKETS]), int.from_bytes(values[_COUNTER_BYTES])
