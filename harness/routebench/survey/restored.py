"""Whether a lab was back in its first state when a failure came, by its timeline."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from routebench.record.reader import Record, read_timeline

_ADJACENCY_NOTES = ("neighbor_up", "neighbor_down")


class _State:
    """Every kernel's routes, and the adjacencies of the routers that tell of theirs."""

    def __init__(self) -> None:
        self._of: defaultdict[str, dict[object, object]] = defaultdict(dict)
        self.last_news = 0.0

    def take(self, record: Record) -> None:
        kind = record["kind"]
        if kind == "route":
            branches = frozenset(map(repr, record["via"]))
            self._put(record, record["prefix"], branches)
        elif kind == "selected_route" and record["by"] == "tos":
            self._put(record, (record["value"], record["prefix"]), frozenset(map(repr, record["via"])))
        elif kind == "note" and record["name"] in _ADJACENCY_NOTES:
            neighbor = (record["fields"].get("interface"), record["fields"].get("neighbor"))
            self._put(record, neighbor, record["name"] == "neighbor_up")
        elif kind == "note" and record["name"] == "spf":
            self.last_news = record["t"]
        elif kind == "router" and record["state"] == "failed":
            self._of[record["router"]].clear()

    def _put(self, record: Record, key: object, value: object) -> None:
        held = self._of[record["router"]]
        if held.get(key) != (value or None):
            self.last_news = record["t"]
        if value:
            held[key] = value
        else:
            held.pop(key, None)

    def copy(self) -> dict[str, dict[object, object]]:
        return {router: dict(held) for router, held in self._of.items() if held}


def times_in_first_state(timeline: Path, times: Collection[float], calm_s: float) -> set[float]:
    """Those of the events' `times` at which all was as at the first of them, and had been for `calm_s`."""
    state, first, found, to_come = _State(), None, set(), set(times)
    for record in read_timeline(timeline):
        if record["kind"] == "event" and record["at"] in to_come:
            to_come.remove(record["at"])
            now = state.copy()
            first = now if first is None else first
            if now == first and record["t"] - state.last_news >= calm_s:
                found.add(record["at"])
            if not to_come:
                break
        state.take(record)
    return found
