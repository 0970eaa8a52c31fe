"""An LSA of either version: its header, age, checksum, flooding scope, and which instance is newer."""

from __future__ import annotations

import struct
from collections.abc import Callable
from math import inf
from typing import Any, Literal

from routerd.core.address import Prefix, format_address
from routerd.core.messages import MalformedPacket
from routerd.ospf import lsa_v2, lsa_v3
from routerd.ospf.lsa_body import Body, OpaqueBody

HEADER_SIZE = 20
MAX_AGE = 3600
MAX_AGE_DIFF = 900
DO_NOT_AGE = 0x8000  # RFC 1793 2.2
INITIAL_SEQUENCE = -0x7FFFFFFF  # sequence numbers are signed
MAX_SEQUENCE = 0x7FFFFFFF

LsaKey = tuple[int, int, int]  # LS type as on the wire, Link State ID, advertising router
Scope = Literal["link", "area", "as"]

_HEADER = struct.Struct("!HHIIiHH")  # in v2 the second field is the options, then the type
# Each reads the `LsaKey` off the bytes of a header.
KEY_READERS: dict[int, Callable[[bytes], Any]] = {
    2: struct.Struct("!3xBII").unpack_from,
    3: struct.Struct("!2xHII").unpack_from,
}
_SEQUENCE_AND_CHECKSUM = slice(12, 18)
_TYPE_NAMES = {
    2: {1: "router", 2: "network", 3: "summary", 4: "asbr-summary", 5: "external", 7: "nssa"}
    | {9: "opaque-link", 10: "opaque-area", 11: "opaque-as"},
    3: {0x2001: "router", 0x2002: "network", 0x2003: "inter-area-prefix", 0x2004: "inter-area-router"}
    | {0x4005: "external", 0x2007: "nssa", 0x0008: "link", 0x2009: "intra-area-prefix", 0x000B: "grace"},
}
_V2_SCOPES: dict[int, Scope] = {
    **dict.fromkeys((1, 2, 3, 4, lsa_v2.OPAQUE_AREA), "area"),
    lsa_v2.EXTERNAL: "as",
    lsa_v2.OPAQUE_LINK: "link",
    lsa_v2.OPAQUE_AS: "as",
}
_V3_SCOPES: tuple[Scope | None, ...] = ("link", "area", "as", None)
_V3_UNDERSTOOD = _TYPE_NAMES[3].keys() - {lsa_v3.NSSA}
_FLOOD_IF_UNKNOWN = 0x8000  # the U-bit


def scope_of(version: int, ls_type: int) -> Scope | None:
    """None for a type that must be refused: unknown in v2, of the reserved scope in v3."""
    if version == 2:
        return _V2_SCOPES.get(ls_type)
    scope = _V3_SCOPES[ls_type >> 13 & 3]
    if scope is None or ls_type in _V3_UNDERSTOOD or ls_type & _FLOOD_IF_UNKNOWN:
        return scope
    return "link"  # RFC 5340 A.4.2.1


def type_name(version: int, ls_type: int) -> str:
    return _TYPE_NAMES[version].get(ls_type) or f"{ls_type:#06x}"


def dotted(number: int) -> str:
    return f"{number >> 24}.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"


def _fletcher_sums(data: bytes) -> tuple[int, int]:
    """As 256**k is 1 + 255*k modulo 255**2, one long division gives the sum weighted by position."""
    total = sum(data)
    weighted = (int.from_bytes(data) - total) % 65025 // 255
    return total % 255, (weighted + total) % 255


def checksum_of(data: bytes) -> int:
    """RFC 2328 12.1.7, for a whole LSA whatever its checksum field holds."""
    first, second = _fletcher_sums(data[2:16] + b"\0\0" + data[18:])
    high = ((len(data) - 17) * first - second) % 255 or 255
    return high << 8 | ((-first - high) % 255 or 255)


class LsaHeader:
    """Its age runs from `installed_at`, the time at which it was read or made. No timer is involved."""

    __slots__ = (
        "checksum",
        "data",
        "do_not_age",
        "first_age",
        "flushed",
        "id",
        "installed_at",
        "key",
        "length",
        "options",
        "router",
        "sequence",
        "type",
        "version",
    )

    def __init__(self, version: int, data: bytes, now: float) -> None:
        """`data` holds at least the 20 bytes of a header."""
        age, ls_type, ls_id, router, sequence, checksum, length = _HEADER.unpack_from(data)
        self.options: int = 0
        if version == 2:
            self.options, ls_type = divmod(ls_type, 256)
        self.version = version
        self.data = data
        self.installed_at = now
        self.do_not_age: bool = age >= DO_NOT_AGE
        age &= ~DO_NOT_AGE
        self.first_age: int = age if age < MAX_AGE else MAX_AGE
        self.flushed: bool = age >= MAX_AGE  # it came, or was made, at MaxAge
        self.type: int = ls_type
        self.id: int = ls_id
        self.router: int = router
        self.key: LsaKey = (ls_type, ls_id, router)
        self.sequence: int = sequence
        self.checksum: int = checksum
        self.length: int = length

    @property
    def expires_at(self) -> float:
        return inf if self.do_not_age else self.installed_at + (MAX_AGE - self.first_age)

    def age(self, now: float) -> int:
        if self.do_not_age:
            return self.first_age
        # The microsecond makes it MaxAge at `expires_at`, however that sum was rounded.
        age = self.first_age + int(now - self.installed_at + 1e-6)
        return age if age < MAX_AGE else MAX_AGE

    def is_plainly_same_as(self, header: bytes, now: float) -> bool:
        """A short cut past `compare`, for the duplicates and acknowledgements that make up most of a flood:
        two instances younger than MaxAgeDiff are the same if their sequence numbers and checksums are."""
        return (
            header[_SEQUENCE_AND_CHECKSUM] == self.data[_SEQUENCE_AND_CHECKSUM]
            and header[0] < MAX_AGE_DIFF // 256
            and self.first_age + (now - self.installed_at) < MAX_AGE_DIFF
        )

    def _age_field(self, age: int, do_not_age: bool) -> bytes:
        if age >= MAX_AGE:
            return MAX_AGE.to_bytes(2)  # RFC 1793 2.2: flushed without the DoNotAge bit
        return (age | DO_NOT_AGE if do_not_age or self.do_not_age else age).to_bytes(2)

    def encode_header(self, now: float) -> bytes:
        return self._age_field(self.age(now), False) + self.data[2:HEADER_SIZE]

    def describe(self, now: float) -> dict[str, Any]:
        return {
            "type": type_name(self.version, self.type),
            "id": dotted(self.id),
            "router": dotted(self.router),
            "sequence": f"{self.sequence & 0xFFFFFFFF:#010x}",
            "age": self.age(now),
            "do_not_age": self.do_not_age,
            "checksum": f"{self.checksum:#06x}",
            "length": self.length,
        }

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.describe(self.installed_at)}>"


class Lsa(LsaHeader):
    """One instance. `data` is its bytes as they came. Make one with `parse_lsa` or `build_lsa`."""

    __slots__ = ("body", "is_news", "protected_until")
    body: Body
    is_news: bool  # set by flooding: it changed the database, as a refresh does not
    protected_until: float  # set by flooding: MinLSArrival keeps a successor out until then

    def encode(self, now: float, transit_delay: int = 0, do_not_age: bool = False) -> bytes:
        return self._age_field(self.age(now) + transit_delay, do_not_age) + self.data[2:]

    def at_max_age(self, now: float) -> Lsa:
        """The same instance, to be flushed."""
        lsa = Lsa(self.version, MAX_AGE.to_bytes(2) + self.data[2:], now)
        lsa.body = self.body
        return lsa

    def same_contents(self, other: Lsa) -> bool:
        """RFC 2328 13.2."""
        return (
            self.flushed == other.flushed
            and self.options == other.options
            and self.data[HEADER_SIZE:] == other.data[HEADER_SIZE:]
        )

    def describe_body(self) -> Any:
        return _plain("", self.body)


_DOTTED_FIELDS = {"id", "data", "router", "routers", "mask", "referenced_id", "referenced_router"}


def _plain(name: str, value: Any) -> Any:
    """In JSON values."""
    if isinstance(value, Prefix):
        return str(value)
    if isinstance(value, bytes):
        return format_address(value) if name in ("address", "forwarding") else value.hex()
    if hasattr(value, "_asdict"):
        return {field: _plain(field, item) for field, item in value._asdict().items() if item != b""}
    if isinstance(value, tuple):
        return [_plain(name, item) for item in value]
    return dotted(value) if name in _DOTTED_FIELDS else value


def parse_lsa(version: int, data: bytes, now: float) -> Lsa:
    """`data` is exactly one LSA."""
    if len(data) < HEADER_SIZE:
        raise MalformedPacket("lsa_length")
    return read_body(Lsa(version, data, now))


def read_body(lsa: Lsa) -> Lsa:
    """Check and complete one of which only the header has been read."""
    data = lsa.data
    if lsa.length != len(data):
        raise MalformedPacket("lsa_length")
    if not lsa.checksum or _fletcher_sums(data[2:]) != (0, 0):
        raise MalformedPacket("lsa_checksum")
    parse_body = lsa_v2.parse_body if lsa.version == 2 else lsa_v3.parse_body
    try:
        lsa.body = parse_body(lsa.type, lsa.id, data[HEADER_SIZE:])
    except (struct.error, ValueError):
        if not lsa.flushed:  # some routers flush with a bare header
            raise MalformedPacket("lsa_body") from None
        lsa.body = OpaqueBody(data[HEADER_SIZE:])
    return lsa


def encode_body(version: int, body: Body) -> bytes:
    return lsa_v2.encode_body(body) if version == 2 else lsa_v3.encode_body(body)


def build_lsa(
    version: int, key: LsaKey, sequence: int, body: Body, now: float, options: int = 0, age: int = 0
) -> Lsa:
    """`options` is the v2 header's; v3 has them in its bodies. `age` may carry `DO_NOT_AGE`."""
    ls_type, ls_id, router = key
    encoded = encode_body(version, body)
    type_field = options << 8 | ls_type if version == 2 else ls_type
    data = _HEADER.pack(age, type_field, ls_id, router, sequence, 0, HEADER_SIZE + len(encoded)) + encoded
    lsa = Lsa(version, data[:16] + checksum_of(data).to_bytes(2) + data[18:], now)
    lsa.body = body
    return lsa


def compare(one: LsaHeader, other: LsaHeader, now: float) -> int:
    """RFC 2328 13.1: positive if `one` is the newer instance, 0 if they are the same."""
    if difference := one.sequence - other.sequence or one.checksum - other.checksum:
        return difference
    age, other_age = one.age(now), other.age(now)
    if age == MAX_AGE or other_age == MAX_AGE:
        return age - other_age
    return other_age - age if abs(age - other_age) > MAX_AGE_DIFF else 0
