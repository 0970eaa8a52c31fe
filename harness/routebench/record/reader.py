"""Reads a timeline in time order, holding only the records that may still be overtaken."""

import heapq
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from routebench.errors import InputError
from routebench.record.timeline import TIMELINE_FORMAT

Record = dict[str, Any]

_DECIDES_FORWARDING = ("route", "selected_route", "link", "port", "router", "externals", "event")


def _decode(line: str) -> Any:
    """pydantic's parser is the faster, but refuses some of what `json` writes, such as a lone surrogate."""
    try:
        return from_json(line)
    except ValueError:
        return json.loads(line)


def _parse(path: Path) -> Iterator[Record]:
    with path.open(encoding="utf-8", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            try:
                record = _decode(line)
                float(record["t"]), record["kind"]
            except (ValueError, KeyError, TypeError):
                if not line.endswith("\n"):  # a killed run's last, half-written line
                    return
                raise InputError(f"{path}:{number}: not a timeline record; restore the file") from None
            yield record


def read_timeline(path: Path) -> Iterator[Record]:
    """The `begin` record, then the rest. A record too late to put in order becomes a `problem`."""
    records = _parse(path)
    header = next(records, None)
    if header is None or header["kind"] != "begin":
        raise InputError(f"{path}:1: not a timeline, since it has no `begin` record")
    if header["format"] > TIMELINE_FORMAT:
        raise InputError(
            f"{path}:1: timeline format {header['format']} is newer than this; upgrade routebench"
        )
    yield header
    held: list[tuple[float, int, Record]] = []
    released = 0.0
    for number, record in enumerate(records):
        t = record["t"] = max(record["t"], 0.0)
        if t < released:
            if record["kind"] in _DECIDES_FORWARDING:
                reason = f"a {record['kind']} record of {t:.3f} s was written too late to replay"
                yield {"t": released, "kind": "problem", "status": "invalid", "reason": reason}
            t = record["t"] = released
        if not header["disorder_s"]:
            released = t
            yield record
            continue
        heapq.heappush(held, (t, number, record))
        while held and held[0][0] <= t - header["disorder_s"]:
            released, _, ready = heapq.heappop(held)
            yield ready
    while held:
        yield heapq.heappop(held)[2]
