"""Checks a scenario's `expect` against its runs."""

from collections.abc import Iterable, Iterator, Sequence

from routebench.model.expect import Expectation
from routebench.record.empties import NEVER, kind_of_empty
from routebench.record.run import Row, RunRecord


def _what_came(expectation: Expectation, row: Row) -> str:
    if expectation.column not in row:
        return "the release that made this run did not measure it"
    found = row[expectation.column]
    if found is not None:
        return f"got {found}"
    why = row.get("why_empty")
    return f"it is empty ({why})" if why and kind_of_empty(why) != NEVER else "it was never reached"


def missed_by_trials(expectations: Iterable[Expectation], trials: Sequence[Row]) -> Iterator[str]:
    """Of a survey."""
    for expectation in expectations:
        for trial in trials:
            if not expectation.holds(trial[expectation.column]):
                failure = f"{trial['event']} {trial['target']}"
                got = _what_came(expectation, trial)
                yield f"{trial['run']}: expected {expectation} after {failure}, but {got}"


def missed_expectations(expectations: Iterable[Expectation], records: Sequence[RunRecord]) -> Iterator[str]:
    for expectation in expectations:
        for record in records:
            rows = [record.row] if expectation.table == "runs" else record.events
            if not rows:
                yield f"{record.folder.name}: expected {expectation}, but the run has no event"
            for row in rows:
                if not expectation.holds(row.get(expectation.column)):
                    after = (
                        f" after {row['event']} {row['target']} at {row['at_s']:g}s" if "event" in row else ""
                    )
                    got = _what_came(expectation, row)
                    yield f"{record.folder.name}: expected {expectation}{after}, but {got}"
