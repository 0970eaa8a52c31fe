"""The pairs that BGP's own rules leave without a route while a fault lasts, in a lab as written.

A spine that loses its link to a leaf hears that leaf's routes only through the other spine, whose AS is its
own, and must refuse them (RFC 4271 9.1.2). The fabric is built so, and no host's packet goes that way.
So such a pair is not judged for as long as that event lasts. A pair with no spine at either end
always is: any other router that is left without a route has an outage.
"""

from collections.abc import Iterable, Iterator
from itertools import permutations

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.network import CHANGES, members
from routebench.record.reader import Record

_LEAST_SILENCE_S = 3.0  # or the quiet window, if that is shorter


def _is_damaged(forwarding: Forwarding) -> bool:
    network = forwarding.network
    ways = ((link, *pair) for link, ends in enumerate(network.ends) for pair in permutations(ends, 2))
    return any(state != "running" for state in network.state.values()) or not all(
        network.passes(*way) for way in ways
    )


def _refused_now(forwarding: Forwarding, spines: set[str]) -> dict[int, int]:
    """By destination, its sources. There are none while any other pair is lost."""
    names, lost = forwarding.network.names, forwarding.lost()
    for number, sources in lost.items():
        for source in members(sources):
            last = names[forwarding.paths[number].broken_path(source)[-1]]
            has_route = bool(forwarding.routing.match(last, number)[1])
            if has_route or not spines & {names[source], forwarding.destinations.all[number].owner}:
                return {}
    return lost if lost and _is_damaged(forwarding) else {}


def _all_deliver(forwarding: Forwarding, pairs: dict[int, int]) -> bool:
    lost = forwarding.lost()
    return not any(sources & lost.get(number, 0) for number, sources in pairs.items())


def refused_by_policy(header: Record, records: Iterable[Record]) -> Iterator[tuple[float, dict[int, int]]]:
    """From each of these times on, the pairs that are not judged.

    They are those that an event has so left by the next one, or by the end. Where that next event brings
    them back, it did not lose them, so they count again only from when they deliver.
    """
    forwarding, spines = Forwarding(header), set(header["spines"])
    silence_s = min(header["quiet_window"], _LEAST_SILENCE_S)
    began, last_change = None, 0.0
    earlier: dict[int, int] = {}  # those of the event before
    returned_at: float | None = None
    for record in records:
        t, ending = min(record["t"], header["duration"]), record["kind"] == "end"
        if began is not None and (ending or record["kind"] == "event"):
            refused = _refused_now(forwarding, spines) if t - last_change >= silence_s else {}
            if returned_at is not None:
                yield began, {each: earlier.get(each, 0) | refused.get(each, 0) for each in earlier | refused}
            yield began if returned_at is None else returned_at, refused
            earlier, returned_at = refused if t - began >= silence_s else earlier, None
        if ending:
            return
        if record["kind"] == "event":
            began = last_change = t
        elif record["kind"] in ("route", *CHANGES) and t < header["duration"] and forwarding.apply(record):
            last_change = t
            if earlier and returned_at is None and _all_deliver(forwarding, earlier):
                returned_at = t


def policy_warning(header: Record, forwarding: Forwarding) -> str | None:
    for began, refused in header.get("refused", ()):
        for number, sources in refused.items():
            source, count = next(iter(members(sources))), sum(each.bit_count() for each in refused.values())
            return (
                f"after the event at {round(began, 1):g}s {forwarding.network.names[source]} was left with "
                f"no route to {forwarding.destinations.all[number].label}, as BGP may have it; {count} such "
                "pairs have a spine at one end, and are not judged while the fault lasts"
            )
    return None
