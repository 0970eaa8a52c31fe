"""The BFD control packet (RFC 5880 4.1). `encode(decode(payload))` gives the same bytes."""

from enum import IntEnum
from struct import Struct
from typing import Any, NamedTuple

from routerd.core.messages import UDP, Channel, MalformedPacket

CONTROL = Channel("bfd", UDP, 3784)  # RFC 5881 4
ECHO = Channel("bfd-echo", UDP, 3785)
HOP_LIMIT = 255  # RFC 5881 5
VERSION = 1

POLL, FINAL, INDEPENDENT, AUTHENTICATED, DEMAND, MULTIPOINT = 0x20, 0x10, 0x08, 0x04, 0x02, 0x01
_FLAG_NAMES = {
    POLL: "poll",
    FINAL: "final",
    INDEPENDENT: "control-plane-independent",
    AUTHENTICATED: "authenticated",
    DEMAND: "demand",
}
_AUTHENTICATION_NAMES = dict(
    enumerate(["simple", "keyed-md5", "meticulous-keyed-md5", "keyed-sha-1", "meticulous-keyed-sha-1"], 1)
)
_FIXED = Struct("!BBBBIIIII")


class State(IntEnum):
    ADMIN_DOWN = 0
    DOWN = 1
    INIT = 2
    UP = 3


class Diagnostic(IntEnum):
    NONE = 0
    DETECTION_TIME_EXPIRED = 1
    ECHO_FAILED = 2
    NEIGHBOR_SIGNALED_DOWN = 3
    FORWARDING_PLANE_RESET = 4
    PATH_DOWN = 5
    CONCATENATED_PATH_DOWN = 6
    ADMINISTRATIVELY_DOWN = 7
    REVERSE_CONCATENATED_PATH_DOWN = 8


def label(value: State | Diagnostic) -> str:
    return value.name.lower().replace("_", "-")


def microseconds(seconds: float) -> int:
    return round(seconds * 1e6)


class Control(NamedTuple):
    """Intervals are in microseconds."""

    state: State
    diagnostic: int
    flags: int
    multiplier: int
    my_discriminator: int
    your_discriminator: int
    desired_tx: int
    required_rx: int
    required_echo_rx: int
    authentication: bytes = b""


def encode(control: Control) -> bytes:
    state, diagnostic, flags, multiplier, *words, authentication = control
    first = (VERSION << 5 | diagnostic, state << 6 | flags, multiplier, _FIXED.size + len(authentication))
    return _FIXED.pack(*first, *words) + authentication


def decode(payload: bytes) -> Control:
    """Makes those checks of RFC 5880 6.8.6 that need no session."""
    if len(payload) < _FIXED.size:
        raise MalformedPacket("too_short")
    first, second, multiplier, length, mine, yours, desired, required, echo = _FIXED.unpack_from(payload)
    state, flags = State(second >> 6), second & 0x3F
    if first >> 5 != VERSION:
        raise MalformedPacket("unknown_version")
    if not _FIXED.size + (2 if flags & AUTHENTICATED else 0) <= length <= len(payload):
        raise MalformedPacket("bad_length")
    if multiplier == 0:
        raise MalformedPacket("zero_multiplier")
    if flags & MULTIPOINT:
        raise MalformedPacket("multipoint")
    if mine == 0 or (yours == 0 and state in (State.INIT, State.UP)):
        raise MalformedPacket("zero_discriminator")
    rest = payload[_FIXED.size : length]
    return Control(state, first & 0x1F, flags, multiplier, mine, yours, desired, required, echo, rest)


def describe(payload: bytes, source: bytes, destination: bytes) -> dict[str, Any]:
    control = decode(payload)
    known = control.diagnostic <= max(Diagnostic)
    fields: dict[str, Any] = {
        "type": "control",
        "version": VERSION,
        "state": label(control.state),
        "diagnostic": label(Diagnostic(control.diagnostic)) if known else f"reserved-{control.diagnostic}",
        "flags": [name for flag, name in _FLAG_NAMES.items() if control.flags & flag],
        "multiplier": control.multiplier,
        "my_discriminator": control.my_discriminator,
        "your_discriminator": control.your_discriminator,
        "desired_tx_us": control.desired_tx,
        "required_rx_us": control.required_rx,
        "required_echo_rx_us": control.required_echo_rx,
    }
    if control.flags & AUTHENTICATED:
        fields["authentication"] = {"type": _AUTHENTICATION_NAMES.get(control.authentication[0], "unknown")}
    return fields
