"""Quantities as people write them. Each parser raises ValueError with the fix in its message."""

import re

_QUANTITY = re.compile(r"\s*(\d+(?:\.\d*)?(?:[eE][-+]?\d{1,2})?|\.\d+)\s*(\S*)\s*")
_SECONDS = {
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs", "usec"], 1e-6),
    **dict.fromkeys(["ms", "msec"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours"], 3600.0),
}
_LONGEST = 64
_RATE = re.compile(r"([kKMgG]?|m(?=bit))(bits?(?:/s)?|Bit(?:/s)?|bps|b/s)?")
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def _split(value: object, example: str) -> tuple[float, str]:
    match = None if isinstance(value, bool) or len(str(value)) > _LONGEST else _QUANTITY.fullmatch(str(value))
    if match is None or match[2].startswith((",", ".")):
        raise ValueError(f"cannot read {value!r}; write it like {example}")
    number, unit = float(match[1]), match[2]
    if not unit and number != 0:
        raise ValueError(f"{value} has no unit; write it like {example}")
    return number, unit


def parse_duration(value: object) -> float:
    """Seconds."""
    number, unit = _split(value, "1.5s, 250ms or 2min")
    if unit and unit not in _SECONDS:
        raise ValueError(f"the unit of {value!r} is unknown or ambiguous; use us, ms, s, min or h")
    return round(number * _SECONDS.get(unit, 1.0), 9)


def parse_rate(value: object) -> float:
    """Bits a second."""
    number, unit = _split(value, "10Mbit, 10 Mbps or 512k")
    match = _RATE.fullmatch(unit)
    if match is None:
        raise ValueError(f"the unit of {value!r} is unknown or may mean bytes; use kbit, Mbit or Gbit")
    return round(number * _MULTIPLES[match[1].lower()], 3)


def parse_share(value: object) -> float:
    """A percentage, as a fraction of 1."""
    number, unit = _split(value, "20%")
    if unit not in ("", "%"):
        raise ValueError(f"cannot read {value!r}; write it like 20%")
    if number > 100:
        raise ValueError(f"{value} is over 100%; write a value from 0% to 100%")
    return number / 100
