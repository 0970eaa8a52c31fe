"""What `routebench decode` prints."""

import json
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from routebench.decode.capture import Incomplete, RoutingPacket, scan_capture
from routebench.errors import InputError
from routerd.core.address import format_address
from routerd.core.messages import MalformedPacket

_COMMON = ("frame", "time", "protocol", "family", "source", "destination", "type", "version", "error")


def decode_file(path: Path | str, as_json: bool) -> Iterator[str]:
    """A line for each routing packet. Raises `InputError`, after the last, if the file is damaged."""
    start = None
    for found in scan_capture(path):
        record = describe_packet(found)
        start = record["time"] if start is None else start
        yield json.dumps(record) if as_json else _as_text(record, start)


def decode_files(paths: Sequence[Path], as_json: bool) -> Iterator[str]:
    """Several are merged by time, and each line names its file. A damaged one does not hide the others."""
    if len(paths) == 1:
        yield from decode_file(paths[0], as_json)
        return
    records, faults = [], []
    for path in paths:
        try:
            for found in scan_capture(path):
                records.append((path, describe_packet(found)))
        except InputError as error:
            faults.append(str(error))
    records.sort(key=lambda entry: entry[1]["time"])
    by_stem = len({path.stem for path in paths}) == len(paths)
    names = {path: _show(path.stem if by_stem else str(path)) for path in paths}
    width = max(map(len, names.values()))
    for path, record in records:
        if as_json:
            yield json.dumps({"file": str(path), **record})
        else:
            yield f"{names[path]:{width}} {_as_text(record, records[0][1]['time'])}"
    if faults:
        raise InputError("\n".join(faults))


def describe_packet(found: RoutingPacket | Incomplete) -> dict[str, Any]:
    packet = found.packet if isinstance(found, Incomplete) else found
    record: dict[str, Any] = {
        "frame": packet.frame,
        "time": round(packet.time, 6),
        "protocol": packet.protocol,
        "family": "ipv4" if len(packet.source) == 4 else "ipv6",
        "source": format_address(packet.source),
        "destination": format_address(packet.destination),
        "type": "unknown",
        "version": None,
    }
    if isinstance(found, Incomplete):
        return record | {"error": found.reason}
    codec = import_module(f"routerd.{packet.protocol}.packet")
    try:
        fields: dict[str, Any] = codec.describe(packet.payload, packet.source, packet.destination)
    except MalformedPacket as error:
        return record | {"error": error.reason}
    return record | fields


def _as_text(record: dict[str, Any], start: float) -> str:
    name, version = record["protocol"], record["version"]
    if (name, record["family"]) == ("rip", "ipv6"):
        name = "ripng"
    elif name in ("rip", "ospf") and version is not None:
        name = f"{name}v{version}"
    place = (
        f"{record['frame']:>5} {record['time'] - start:11.6f} {record['source']} > {record['destination']}"
    )
    if "error" in record:
        return f"{place} {name} refused: {record['error'].replace('_', ' ')}"
    details = _flatten({key: value for key, value in record.items() if key not in _COMMON})
    return f"{place} {name} {record['type']} {details}".rstrip()


def _flatten(fields: dict[str, Any]) -> str:
    return " ".join(f"{key}={_show(value)}" for key, value in fields.items() if value not in (None, [], {}))


def _show(value: object) -> str:
    if isinstance(value, dict):
        return f"({_flatten(value)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_show, value))}]"
    # Text from a packet must not reach the terminal as control characters.
    return value if isinstance(value, str) and value.isprintable() else json.dumps(value)
