"""What the probes and flows saw, and whether the tables explain it."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import inf, sqrt
from operator import itemgetter
from typing import Literal

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.paths import NOWHERE
from routebench.record.reader import Record
from routerd.core.address import Prefix
from routerd.core.messages import TUNNEL_OVERHEAD

Span = tuple[float, float]

_HOP_LIMIT = 64
_TIMING_SLACK_S = 0.02  # between a kernel's change and our reading of it
_MOST_WARNINGS = 3


def _overlap(spans: list[Span], start: float, end: float) -> float:
    """`spans` are in order, and apart."""
    first, last = bisect_right(spans, start, key=itemgetter(1)), bisect_left(spans, end, key=itemgetter(0))
    return sum(max(min(end, until) - max(start, since), 0.0) for since, until in spans[first:last])


@dataclass
class _Flow:
    described: Record
    destination: int | None  # None in a timeline that does not name the stations
    counts_from: float = inf  # when its ends were first connected, with their start-up over
    gaps: list[Span] = field(default_factory=list)
    undelivered: list[Span] = field(default_factory=lambda: [(0.0, inf)])  # by the tables
    causes: dict[str, None] = field(default_factory=dict)  # of loss, on the paths that it has taken
    totals: Record | None = None

    def is_sent_within(self, start: float, end: float) -> bool:
        """A probe that starts after an event would miss the first of its outage."""
        first = self.described.get("start", 0.0)
        return bool(start < self.described.get("stop", inf) and first <= (start or end))

    def gap_s(self, start: float = 0.0, end: float = inf) -> float:
        return _overlap(self.gaps, max(start, self.counts_from), end)


class Packets:
    def __init__(self, header: Record, forwarding: Forwarding) -> None:
        self._header, self._forwarding = header, forwarding
        every = forwarding.destinations.all
        numbers = {(each.prefix, each.tos): number for number, each in enumerate(every) if each.owner}
        self._flows = []
        for flow in header["flows"]:
            text = flow.get("address") or header.get("stations", {}).get(flow.get("to"))
            tos = flow["tos"] if flow.get("tos") in header.get("types_of_service", {}).values() else 0
            self._flows.append(_Flow(flow, numbers.get((Prefix.parse(text), tos)) if text else None))
        self._towards: defaultdict[int | None, list[_Flow]] = defaultdict(list)
        for flow in self._flows:
            self._towards[flow.destination].append(flow)
        self._uncounted = list(self._flows)

    def take(self, record: Record) -> None:
        flow = self._flows[record["flow"]]
        if record["kind"] == "flow":
            flow.totals = record
        elif record["end"] > record["start"]:
            flow.gaps.append((record["start"], record["end"]))

    def count_from(self, t: float, all_settled: bool) -> None:
        """Called when routers have finished starting up, and after each change of the network."""
        number, parts = self._forwarding.network.number, self._forwarding.settled_parts
        for flow in self._uncounted:
            source, target = (number.get(flow.described.get(end, "")) for end in ("from", "to"))
            if all_settled or (source is not None and target is not None and parts[source] >> target & 1):
                flow.counts_from = t
        self._uncounted = [flow for flow in self._uncounted if flow.counts_from == inf]

    def observe(self, t: float, news: Iterable[int], network_changed: bool) -> None:
        forwarding = self._forwarding
        for destination in self._towards if network_changed else self._towards.keys() & news:
            for flow in self._towards[destination] if destination is not None else ():
                source = forwarding.network.number[flow.described["from"]]
                delivered = forwarding.paths[destination or 0].delivering >> source & 1
                since, until = flow.undelivered[-1]
                if delivered and until == inf:
                    flow.undelivered[-1] = (since, t)
                elif until != inf:  # any change may catch a packet that is on its way
                    flow.undelivered.append((t, t if delivered else inf))
                if delivered and t < flow.described["stop"]:
                    flow.causes.update(dict.fromkeys(self._causes(flow, destination or 0)))

    def _causes(self, flow: _Flow, destination: int) -> Iterator[str]:
        network, size = self._forwarding.network, flow.described["size"]
        overhead = TUNNEL_OVERHEAD[len(self._forwarding.destinations.all[destination].prefix.network)]
        hops = {flow.described["from"]: 0}
        for near in (waiting := list(hops)):
            if near == flow.described["to"]:
                continue
            stretch = self._forwarding.steering.follow(near, destination)
            for link, sender, far, in_tunnel in stretch.links:
                label, end = self._header["links"][link]["label"], network.ends[link][sender]
                carried = size + overhead if in_tunnel else size
                if (mtu := min(end.mtu or carried, network.ends[link][far].mtu or carried)) < carried:
                    added = f" and a repair tunnel's {overhead}" if in_tunnel else ""
                    yield f"its {size} bytes{added} do not fit the MTU of {mtu} on {label}"
                if end.loss:
                    yield f"{label} loses {end.loss * 100:g}%"
                if end.rate is not None:
                    yield f"the queue before the rate limit of {label} may overflow"
            for far in (network.names[node] for node in stretch.onward if node != NOWHERE):
                if far not in hops:
                    hops[far] = hops[near] + 1
                    waiting.append(far)
        if hops.get(flow.described["to"], 0) >= _HOP_LIMIT - 1:
            yield f"its path is too long for a hop limit of {_HOP_LIMIT}"

    def _of_kind(self, probe: bool) -> list[_Flow]:
        return [flow for flow in self._flows if flow.described["probe"] == probe]

    def worst_gap_s(self, probe: bool, start: float = 0.0, end: float = inf) -> float | None:
        """None if none of them was being sent at the time."""
        sent = (flow for flow in self._of_kind(probe) if flow.is_sent_within(start, end))
        return max((flow.gap_s(start, end) for flow in sent), default=None)

    def data_packets(self, count: Literal["offered", "delivered"]) -> int | None:
        totals = [flow.totals for flow in self._of_kind(probe=False) if flow.totals]
        return sum(total[count] for total in totals) if totals else None

    @property
    def lost_packets(self) -> int | None:
        offered, delivered = self.data_packets("offered"), self.data_packets("delivered")
        return None if offered is None or delivered is None else offered - delivered

    def _excused(self, flow: _Flow, end: float) -> list[Span]:
        """A packet that was sent a little before a fault meets it on its way."""
        slack = flow.described["interval"] + _TIMING_SLACK_S
        flight = self._header["flight_s"]
        spans: list[Span] = []
        for since, until in [*flow.undelivered, (end, inf)]:
            start = since - flight - slack
            if spans and start <= spans[-1][1]:
                spans[-1] = (spans[-1][0], max(spans[-1][1], until + slack))
            else:
                spans.append((start, until + slack))
        return spans

    def _unexplained(self, flow: _Flow, end: float) -> int:
        """In packets."""
        described, stop = flow.described, min(flow.described["stop"], end)
        excused, interval = self._excused(flow, stop), described["interval"]
        if described["probe"]:
            lost_s = sum(to - since - _overlap(excused, since, to) for since, to in flow.gaps)
            return round(float(lost_s / interval))
        if not flow.totals:
            return 0
        expected = _overlap(excused, described["start"], stop) / interval
        beyond = flow.totals["offered"] - flow.totals["delivered"] - expected
        return round(beyond) if beyond > 4 * sqrt(expected) else 0  # a Poisson flow's count varies

    def _other_cause(self) -> str:
        if not self._header["static_neighbors"]:
            return "a neighbour's address may not have been resolved"
        return "nothing in the scenario explains it"

    def warnings(self, end: float) -> list[str]:
        found = []
        for flow in self._flows:
            if flow.destination is not None and (lost := self._unexplained(flow, end)):
                described = flow.described
                causes = list(flow.causes)[:_MOST_WARNINGS] or [self._other_cause()]
                found.append(
                    f"the {'probe' if described['probe'] else 'flow'} from {described['from']} to "
                    f"{described['to']} lost about {lost:,} packets while the tables were right: "
                    + ", and ".join(causes)
                )
        more = len(found) - _MOST_WARNINGS
        return found[:_MOST_WARNINGS] + [f"and {more} more such probes and flows"] * (more > 0)
