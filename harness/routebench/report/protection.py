"""A survey's table of what the routers' repairs protect on each link, and why not the rest."""

from collections.abc import Sequence
from math import isnan, nan

from routebench.record.columns import PROTECTION_SHARES
from routebench.record.results import Results
from routebench.report.cells import cell_label
from routebench.report.tables import Figure, Table

_MOST_ROWS = 1000
_TITLES = ("Protected", "Equal cost", "LFA", "U-turn", "Tunnel")


def protection_table(results: Results) -> Table | None:
    """Once for each link and cell, whichever ways the link failed. The least protected come first."""
    failures = [] if results.failures is None else results.failures.to_dict("records")
    known = {
        (row["target"], cell_label(results, row)): row
        for row in failures
        if not isnan(row.get("protected", nan))
    }
    rows: list[tuple[Sequence[str], Sequence[Figure]]] = [
        (
            [*names, row["why_unprotected"] or "-"],
            [Figure(row[column], f"{row[column]:.0%}") for column in PROTECTION_SHARES],
        )
        for names, row in sorted(known.items(), key=lambda each: (each[1]["protected"], each[0]))
    ]
    note = "Shares of the destinations behind each link, as its routers report them."
    note += f" The first {_MOST_ROWS} of {len(rows)}; failures.csv has all." * (len(rows) > _MOST_ROWS)
    table = Table(["link", "routing", "why not the rest"], _TITLES, rows[:_MOST_ROWS], note)
    return table.without_constant_columns(keep_figures=True) if rows else None
