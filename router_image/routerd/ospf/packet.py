"""The five OSPF packets of both versions (RFC 2328 A.3, RFC 5340 A.3). LSAs stay as bytes here."""

from struct import Struct, unpack_from
from typing import Any, NamedTuple

from routerd.core.address import Address, parse_address
from routerd.core.messages import Channel, MalformedPacket
from routerd.ospf.lsa import LsaHeader, dotted, parse_lsa, type_name

IP_PROTOCOL = 89
ALL_SPF_ROUTERS = {2: parse_address("224.0.0.5"), 3: parse_address("ff02::5")}
ALL_D_ROUTERS = {2: parse_address("224.0.0.6"), 3: parse_address("ff02::6")}
CHANNEL = Channel("ospf", IP_PROTOCOL, groups=(*ALL_SPF_ROUTERS.values(), *ALL_D_ROUTERS.values()))

HELLO, DESCRIPTION, REQUEST, UPDATE, ACKNOWLEDGEMENT = range(1, 6)
AUTH_NONE, AUTH_SIMPLE, AUTH_CRYPTOGRAPHIC = range(3)
MASTER, MORE, INITIALIZE = 1, 2, 4  # flags of a database description

HEADER_SIZE = {2: 24, 3: 16}
LSA_HEADER_SIZE = 20
REQUEST_SIZE = 12
DESCRIPTION_SIZE = {2: 8, 3: 12}
UPDATE_SIZE = 4

_HEADER = Struct("!BBHIIHH")
_HELLO_V2 = Struct("!IHBBIII")
_HELLO_V3 = Struct("!IIHHII")
_DESCRIPTION_V2 = Struct("!HBBI")
_DESCRIPTION_V3 = Struct("!IHHI")
_REQUEST = Struct("!III")
_NO_AUTH = bytes(8)
_AUTH_NAMES = {AUTH_NONE: "none", AUTH_SIMPLE: "simple", AUTH_CRYPTOGRAPHIC: "cryptographic"}


class Hello(NamedTuple):
    link: int  # v2: the network mask; v3: the Interface ID
    priority: int
    options: int
    hello: int
    dead: int
    designated: int  # v2: an interface address; v3: a router ID
    backup: int
    neighbors: tuple[int, ...]


class Description(NamedTuple):
    mtu: int
    options: int
    flags: int
    sequence: int
    headers: list[bytes]


class Request(NamedTuple):
    wanted: list[tuple[int, int, int]]  # LS type, Link State ID, advertising router


class Update(NamedTuple):
    lsas: list[bytes]


class Acknowledgement(NamedTuple):
    headers: list[bytes]


Body = Hello | Description | Request | Update | Acknowledgement
_TYPES = {Hello: HELLO, Description: DESCRIPTION, Request: REQUEST, Update: UPDATE}


class Message(NamedTuple):
    version: int
    router_id: int
    area: int
    body: Body
    auth_type: int = AUTH_NONE  # v3 holds the Instance ID and a reserved byte here
    auth: bytes = _NO_AUTH
    trailer: bytes = b""  # what follows the OSPF length: a digest, an LLS block (RFC 5613), or both


def _sum(data: bytes) -> int:
    """The one's complement sum of 16-bit words, since 2**16 is 1 modulo 0xFFFF. Both zeros give 0."""
    return (int.from_bytes(data) << 8 * (len(data) & 1)) % 0xFFFF


def _checksum_of(packet: bytes, source: Address, destination: Address) -> int:
    """What the checksum lacks: 0 for a packet that holds the right one."""
    if packet[0] == 2:
        return -_sum(packet[:16] + packet[24:]) % 0xFFFF
    return -(_sum(source + destination + packet) + len(packet) + IP_PROTOCOL) % 0xFFFF


def encode(message: Message, source: Address, destination: Address) -> bytes:
    version, router_id, area, body, auth_type, auth, trailer = message
    data = _encode_body(version, body)
    kind = _TYPES.get(type(body), ACKNOWLEDGEMENT)
    packet = _HEADER.pack(version, kind, HEADER_SIZE[version] + len(data), router_id, area, 0, auth_type)
    packet += auth + data if version == 2 else data
    if version == 2 and auth_type == AUTH_CRYPTOGRAPHIC:  # RFC 2328 D.4.3 (2)
        return packet + trailer
    return packet[:12] + _checksum_of(packet, source, destination).to_bytes(2) + packet[14:] + trailer


def _encode_body(version: int, body: Body) -> bytes:
    if isinstance(body, Update):
        return len(body.lsas).to_bytes(4) + b"".join(body.lsas)
    if isinstance(body, Acknowledgement):
        return b"".join(body.headers)
    if isinstance(body, Request):
        return b"".join([_REQUEST.pack(*key) for key in body.wanted])
    if isinstance(body, Description):
        mtu, options, flags, sequence, headers = body
        if version == 2:
            return _DESCRIPTION_V2.pack(mtu, options, flags, sequence) + b"".join(headers)
        return _DESCRIPTION_V3.pack(options, mtu, flags, sequence) + b"".join(headers)
    link, priority, options, hello, dead, designated, backup, neighbors = body
    listed = b"".join([neighbor.to_bytes(4) for neighbor in neighbors])
    if version == 2:
        return _HELLO_V2.pack(link, hello, options, priority, dead, designated, backup) + listed
    return _HELLO_V3.pack(link, priority << 24 | options, hello, dead, designated, backup) + listed


def decode(payload: bytes, source: Address, destination: Address) -> Message:
    version = 2 if len(source) == 4 else 3
    start = HEADER_SIZE[version]
    if len(payload) < start:
        raise MalformedPacket("truncated")
    claimed, kind, length, router_id, area, _, auth_type = _HEADER.unpack_from(payload)
    if claimed != version:
        raise MalformedPacket("bad_version")
    if not start <= length <= len(payload):
        raise MalformedPacket("bad_length")
    packet = payload[:length]
    if (version == 3 or auth_type != AUTH_CRYPTOGRAPHIC) and _checksum_of(packet, source, destination):
        raise MalformedPacket("bad_checksum")
    auth = packet[16:24] if version == 2 else _NO_AUTH
    body = _decode_body(version, kind, packet[start:])
    return Message(version, router_id, area, body, auth_type, auth, payload[length:])


def _decode_body(version: int, kind: int, data: bytes) -> Body:
    if kind == HELLO:
        neighbors = unpack_from(f"!{_count(data, _HELLO_V2.size, 4)}I", data, _HELLO_V2.size)
        if version == 2:
            link, hello, options, priority, dead, designated, backup = _HELLO_V2.unpack_from(data)
        else:
            link, both, hello, dead, designated, backup = _HELLO_V3.unpack_from(data)
            priority, options = both >> 24, both & 0xFFFFFF
        return Hello(link, priority, options, hello, dead, designated, backup, neighbors)
    if kind == UPDATE:
        return Update(_split_lsas(data))
    if kind == ACKNOWLEDGEMENT:
        return Acknowledgement(_split_headers(data, 0))
    if kind == DESCRIPTION:
        headers = _split_headers(data, DESCRIPTION_SIZE[version])
        if version == 2:
            mtu, options, flags, sequence = _DESCRIPTION_V2.unpack_from(data)
        else:
            options, mtu, flags, sequence = _DESCRIPTION_V3.unpack_from(data)
        return Description(mtu, options, flags, sequence, headers)
    if kind == REQUEST:
        _count(data, 0, REQUEST_SIZE)
        return Request(list(_REQUEST.iter_unpack(data)))
    raise MalformedPacket("bad_type")


def _count(data: bytes, start: int, size: int) -> int:
    count, rest = divmod(len(data) - start, size)
    if count < 0 or rest:
        raise MalformedPacket("bad_length")
    return count


def _split_headers(data: bytes, start: int) -> list[bytes]:
    _count(data, start, LSA_HEADER_SIZE)
    return [data[at : at + LSA_HEADER_SIZE] for at in range(start, len(data), LSA_HEADER_SIZE)]


def _split_lsas(data: bytes) -> list[bytes]:
    lsas, at, end = [], UPDATE_SIZE, len(data)
    while at + LSA_HEADER_SIZE <= end:
        length = data[at + 18] << 8 | data[at + 19]
        if length < LSA_HEADER_SIZE:
            raise MalformedPacket("bad_lsa_length")
        lsas.append(data[at : at + length])
        at += length
    if at != end or len(lsas) != int.from_bytes(data[:UPDATE_SIZE]):
        raise MalformedPacket("bad_lsa_length")
    return lsas


def describe(payload: bytes, source: bytes, destination: bytes) -> dict[str, Any]:
    """For `routebench decode`. It needs no key, and shows no password."""
    version, router_id, area, body, auth_type, auth, _ = decode(payload, source, destination)
    found: dict[str, Any] = {"type": type(body).__name__.lower(), "version": version}
    found |= {"router_id": dotted(router_id), "area": dotted(area)}
    if version == 3:
        found["instance"] = auth_type >> 8
    else:
        found["authentication"] = authentication_name(auth_type)
        if auth_type == AUTH_CRYPTOGRAPHIC:
            found |= {"key_id": auth[2], "key_sequence": int.from_bytes(auth[4:])}
    return found | _describe_body(version, body)


def authentication_name(auth_type: int) -> str:
    return _AUTH_NAMES.get(auth_type, f"type {auth_type}")


def _describe_body(version: int, body: Body) -> dict[str, Any]:
    if isinstance(body, Update):
        lsas = [parse_lsa(version, data, 0) for data in body.lsas]
        return {"lsas": [{**lsa.describe(0), "body": lsa.describe_body()} for lsa in lsas]}
    if isinstance(body, Request):
        wanted = [
            (type_name(version, kind), dotted(ls_id), dotted(router)) for kind, ls_id, router in body.wanted
        ]
        return {"lsas": [dict(zip(("type", "id", "router"), key, strict=True)) for key in wanted]}
    fields = body._asdict()
    if isinstance(body, Hello):
        del fields["link"]
        fields |= {"mask": dotted(body.link)} if version == 2 else {"interface_id": body.link}
        fields |= {"designated": dotted(body.designated), "backup": dotted(body.backup)}
        return fields | {"neighbors": [dotted(neighbor) for neighbor in body.neighbors]}
    fields["lsas"] = [LsaHeader(version, data, 0).describe(0) for data in fields.pop("headers")]
    return fields
