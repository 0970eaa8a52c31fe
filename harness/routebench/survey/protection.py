"""What the routers at a link's ends said of its repairs, just before it failed."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

from routebench.model.plan import Plan
from routebench.record.reader import Record, read_timeline
from routebench.record.run import Row
from routerd.ospf.routing.coverage import METHODS


def _shares(rows: list[Record]) -> Row:
    """Over the destinations that any end sends across the link."""
    total = sum(row["destinations"] for row in rows)
    if not total:
        return {}
    routers: defaultdict[str, list[str]] = defaultdict(list)
    for row in rows:
        routers[row["why_not"]].append(row["router"])
    reasons = (f"at {' and '.join(names)}, {reason}" for reason, names in routers.items() if reason)
    shares = {f"by_{method}": sum(row[method] for row in rows) / total for method in METHODS}
    return {"protected": sum(shares.values()), **shares, "why_unprotected": "; ".join(reasons)}


def protection_at(timeline: Path, plan: Plan, failing: Mapping[float, Collection[int]]) -> dict[float, Row]:
    """For each time at which one link alone fails: the columns of `record.columns.PROTECTION`."""
    latest: dict[str, list[Record]] = {}
    to_come = {at: link for at, links in failing.items() if len(links) == 1 for link in links}
    found: dict[float, Row] = {}
    for record in read_timeline(timeline) if to_come else ():
        if record["kind"] == "note" and record["name"] == "protection":
            latest[record["router"]] = record["fields"]["links"]
        elif record["kind"] == "event" and record["at"] in to_come:
            rows = [
                row | {"router": port.router}
                for port in plan.links[to_come.pop(record["at"])].ports
                for row in latest.get(port.router, ())
                if row["interface"] == port.name
            ]
            found[record["at"]] = _shares(rows)
    return found
