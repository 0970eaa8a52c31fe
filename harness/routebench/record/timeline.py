"""The timeline: one JSON object a line, appended as the run goes. docs/results.md lists the records.

Every record has `t`, in scenario seconds, and `kind`. Records may be written up to the header's
`disorder_s` late; the reader puts them in order, and keeps the written order at equal times.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

TIMELINE_FORMAT = 1

LinkState = Literal["up", "down", "blackhole"]
# down: no carrier. blackhole: carrier, but nothing passes to or from this port. shutdown: disabled.
PortState = Literal["up", "down", "blackhole", "shutdown"]
# running: its protocol is released; a restart does not leave this state.
# stopped: no daemon, but the kernel forwards by what is left in its table. Every router begins so.
# failed: it forwards nothing, and its table is empty without any `route` record.
RouterState = Literal["running", "stopped", "failed"]
Branch = tuple[int | None, str | None]  # link, next-hop router; None where the kernel's names no such thing

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
_encode_again = lru_cache(maxsize=16384)(_encode)


class PortCondition(NamedTuple):
    """One end of a link. A packet passes if both ports are `up` and the sender is not muted, but for loss."""

    state: PortState
    muted: bool  # what it sends is lost, while it still hears
    loss: float  # of what it sends, as a fraction of 1
    rate: float | None
    mtu: int
    cost: int | None  # None: the protocol's default


class NamedEvent(Protocol):
    """A scenario's event, as far as the timeline names it."""

    @property
    def at(self) -> float: ...

    @property
    def action(self) -> str: ...

    @property
    def target(self) -> str: ...


class TimelineWriter:
    def __init__(self, path: Path, header: Mapping[str, Any]) -> None:
        self._file = path.open("w", encoding="utf-8")
        self._write(0.0, "begin", format=TIMELINE_FORMAT, **header)

    def _write(self, t: float, kind: str, /, **fields: Any) -> None:
        self._file.write(_encode({"t": round(t, 7), "kind": kind, **fields}) + "\n")

    def event(self, t: float, event: NamedEvent) -> None:
        """`t` is when it took effect. Write it before the records that follow from it."""
        self._write(t, "event", at=event.at, event=event.action, target=event.target)

    def link(self, t: float, link: int, state: LinkState) -> None:
        self._write(t, "link", link=link, state=state)

    def port(self, t: float, link: int, router: str, condition: PortCondition) -> None:
        """Whenever any part of its condition changes, after the `link` record of the same event."""
        self._write(t, "port", link=link, router=router, **condition._asdict())

    def externals(self, t: float, router: str, announced: bool) -> None:
        """Every router begins by announcing its externals. A restart or a failure does not change this."""
        self._write(t, "externals", router=router, announced=announced)

    def router(self, t: float, router: str, state: RouterState) -> None:
        self._write(t, "router", router=router, state=state)

    def route(
        self,
        t: float,
        router: str,
        prefix: str,
        via: Iterable[Branch],
        release: int = 0,
        weights: Sequence[int] = (),
    ) -> None:
        """All the branches that the kernel now uses for a prefix that is not connected; none if it is gone.

        A discard route is `[(None, None)]`. The analysis ignores a record that changes nothing. A branch with
        no link is a repair tunnel to that router, where `release` selects the table for what comes out.
        `weights` are those of the branches, where they differ.
        """
        rare: dict[str, Any] = {"release": release} if release else {}
        if weights:
            rare["weights"] = weights
        if rare:
            self._write(t, "route", router=router, prefix=prefix, via=list(via), **rare)
            return
        # Most records are like this one, so its line is put together from parts that were encoded before.
        where = f'"router":{_encode_again(router)},"prefix":{_encode_again(prefix)}'
        self._file.write(f'{{"t":{round(t, 7)},"kind":"route",{where},"via":{_encode_again(tuple(via))}}}\n')

    def selected_route(
        self, t: float, router: str, by: str, value: int, prefix: str, via: Iterable[Branch]
    ) -> None:
        """As `route`, in a table for the packets that left a `tunnel` with this release, bear this
        `tos` byte, or came in by this `link`. The tables are tried in that order, before the main one."""
        self._write(t, "selected_route", router=router, by=by, value=value, prefix=prefix, via=list(via))

    def note(self, t: float, router: str, name: str, fields: dict[str, Any]) -> None:
        """A router's own account of itself. No forwarding metric depends on it."""
        self._write(t, "note", router=router, name=name, fields=fields)

    def sample(
        self,
        t: float,
        router: str,
        control_packets: int,
        control_bytes: int,
        cpu_s: float | None = None,
        memory_mb: float | None = None,
    ) -> None:
        """Totals since the run began, over restarts too: IP packets and bytes that the router itself offered
        to its links, and real CPU seconds. `memory_mb` is the present PSS, where it was read."""
        totals = {"control_packets": control_packets, "control_bytes": control_bytes}
        self._write(t, "sample", router=router, **totals, cpu_s=cpu_s, memory_mb=memory_mb)

    def flow(self, t: float, flow: int, offered: int, delivered: int) -> None:
        """Packets since the run began."""
        self._write(t, "flow", flow=flow, offered=offered, delivered=delivered)

    def gap(self, t: float, flow: int, start: float, end: float) -> None:
        """Nothing arrived from `start` to `end`. For a probe these are the sending times of the first packet
        lost and of the next that arrived. `t` is the time of writing."""
        self._write(t, "gap", flow=flow, start=round(start, 7), end=round(end, 7))

    def problem(self, t: float, status: Literal["invalid", "failed", "warning"], reason: str) -> None:
        self._write(t, "problem", status=status, reason=reason)

    def end(self, t: float) -> None:
        """The run reached its duration and was checked. A timeline without this is of a failed run."""
        self._write(t, "end")

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()
