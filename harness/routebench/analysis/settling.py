"""Which pairs count in a lab with its own configuration: those that delivered when it first settled.

Nobody has told us its timers, and a pause in start-up looks like its end. So every quiet moment before the
first event is taken as settled, and so is the moment of that event, or the end.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.network import CHANGES, members
from routebench.analysis.policy import refused_by_policy
from routebench.record.reader import Record, read_timeline

BEGAN_TOO_SOON = "so the first event may have come before the lab had settled"


def open_timeline(path: Path) -> Iterator[Record]:
    """`read_timeline`, with a header that `Forwarding` can judge any lab by."""
    records = read_timeline(path)
    header = next(records)
    if header.get("own"):
        again = read_timeline(path)
        header["counted"] = _delivering_once_settled(next(again), again)
        if header.get("spines"):
            header["refused"] = list(refused_by_policy(header, islice(read_timeline(path), 1, None)))
    yield header
    yield from records


def _delivering_once_settled(header: Record, records: Iterable[Record]) -> list[int]:
    forwarding, last_change = Forwarding(header), 0.0
    counted = [0] * len(forwarding.paths)

    def count() -> None:
        for destination in forwarding.take_news():
            counted[destination] |= forwarding.paths[destination].delivering

    for record in records:
        if record["kind"] == "event" or record["t"] > header["duration"]:
            break
        if record["kind"] in ("route", *CHANGES):
            if record["t"] - last_change >= header["quiet_window"]:
                count()
            if forwarding.apply(record) or record["kind"] != "route":
                last_change = record["t"]
    count()
    return counted


def left_out(header: Record, forwarding: Forwarding) -> tuple[bool, str | None]:
    """Whether any pair counts, and a warning that names one which does not."""
    network = forwarding.network
    parts = network.parts((1 << len(network.names)) - 1, intact=True)
    speakers = {4: 0, 16: 0}  # by the size of an address
    for destination in forwarding.destinations.all:
        for name in destination.offers[0].announcers:
            speakers[len(destination.prefix.network)] |= 1 << network.number[name]
    total, missing, late, example = 0, 0, 0, ""
    every = zip(forwarding.destinations.all, header["counted"], forwarding.paths, strict=True)
    for destination, counted, paths in every:
        if destination.owner is not None:
            owner = network.number[destination.owner]
            sources = parts[owner] & speakers[len(destination.prefix.network)] & ~(1 << owner)
            total += sources.bit_count()
            missing += (sources & ~counted).bit_count()
            late += (sources & ~counted & paths.delivering).bit_count()
            for source in members(0 if example else sources & ~counted):
                example = example or f"{network.names[source]} to {destination.label}"
    warning = (
        f"{missing} of {total} pairs of a node and an address did not deliver when the lab first settled, "
        f"and are not judged, such as {example}"
    )
    if late:
        warning += f", though {late} deliver at the end, {BEGAN_TOO_SOON}"
    return missing < total or not total, warning if missing else None
