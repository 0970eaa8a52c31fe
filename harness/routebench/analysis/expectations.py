"""Checks a scenario's `expect` against its runs."""

from collections.abc import Iterable, Iterator, Sequence

from routebench.model.expect import Expectation
from routebench.record.run import RunRecord


def missed_expectations(expectations: Iterable[Expectation], records: Sequence[RunRecord]) -> Iterator[str]:
    for expectation in expectations:
        for record in records:
            rows = [record.row] if expectation.table == "runs" else record.events
            if not rows:
                yield f"{record.folder.name}: expected {expectation}, but the run has no event"
            for row in rows:
                found = row.get(expectation.column)
                if not expectation.holds(found):
                    after = (
                        f" after {row['event']} {row['target']} at {row['at_s']:g}s" if "event" in row else ""
                    )
                    got = "it was never reached" if found is None else f"got {found}"
                    if expectation.column not in row:
                        got = "the release that made this run did not measure it"
                    yield f"{record.folder.name}: expected {expectation}{after}, but {got}"
