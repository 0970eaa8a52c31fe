"""Rewrites the tables of results/README.md from the kept summaries, so that no figure is copied by hand.

Each table follows a comment that holds its recipe, as YAML:

    rows     the columns of the summary that tell its rows apart
    where    values that the rows must have
    columns  by heading: `from`, a summary under results/ or published/NAME, and values of its own to select
    mean     true: the mean and its interval, instead of the median and its
"""

import re
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from routebench.analysis.statistics import word_for_never
from routebench.report.wording import format_value

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "results/README.md"
_TABLE = re.compile(r"(<!-- table\n(.*?)-->\n)(?:\|[^\n]*\n)*", re.DOTALL)
_FIGURES = ("published", "median", "median_low", "median_high", "mean", "mean_low", "mean_high", "n", "empty")


def _read(source: str) -> pd.DataFrame:
    path = ROOT / ("scenarios" if source.startswith("published/") else "results") / f"{source}.csv"
    credit = sum(line.startswith("#") for line in path.read_text(encoding="utf-8").splitlines())
    table = pd.read_csv(path, skiprows=credit, dtype=str, keep_default_na=False)
    return table.assign(**{name: pd.to_numeric(table[name]) for name in _FIGURES if name in table})


def _cell(row: dict[Any, Any], centre: str) -> str:
    metric = row["metric"]
    if "published" in row:
        return format_value(metric, row["published"])
    if not row["n"]:
        return "no valid run"
    value, low, high = (
        word_for_never(row, metric) if isnan(row[key]) else format_value(metric, row[key])
        for key in (centre, f"{centre}_low", f"{centre}_high")
    )
    has_interval = row["n"] >= (2 if centre == "mean" else 6) and low != high
    return f"{value} [{low}, {high}]" if has_interval else value


def _table(recipe: dict[str, Any]) -> str:
    keys, cells = recipe["rows"], {}
    order: dict[tuple[str, ...], None] = {}
    for heading, column in recipe["columns"].items():
        wanted = recipe.get("where", {}) | column
        rows = _read(wanted.pop("from"))
        for key, values in wanted.items():
            if key in rows:
                rows = rows[rows[key].isin(map(str, values if isinstance(values, list) else [values]))]
        for row in rows.to_dict("records"):
            place = tuple(row[key] for key in keys)
            assert (place, heading) not in cells, f"{heading}: two figures for {place}"
            cells[place, heading] = _cell(row, "mean" if recipe.get("mean") else "median")
            order[place] = None
    headings = list(recipe["columns"])
    lines = [
        [key.rpartition(".")[2] for key in keys] + headings,
        ["---"] * len(keys) + ["--:"] * len(headings),
    ]
    lines += [[*place, *(cells.get((place, heading), "") for heading in headings)] for place in order]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def refreshed(page: str) -> str:
    return _TABLE.sub(lambda found: found[1] + _table(YAML(typ="safe").load(found[2])), page)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
