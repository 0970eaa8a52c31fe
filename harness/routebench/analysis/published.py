"""A study's published figures beside ours.

scenarios/published/NAME.csv belongs to the bundled scenario NAME. Its first lines begin with `#` and give the
source. Its columns are any of the cell's keys, and `event`, `metric` and `published`.
"""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Published:
    source: str
    table: pd.DataFrame  # rows of the summary, with `published`


def set_beside(summary: pd.DataFrame, path: Path) -> Published | None:
    lines = path.read_text(encoding="utf-8").splitlines()
    credit = [line.removeprefix("#").strip() for line in lines if line.startswith("#")]
    figures = pd.read_csv(path, skiprows=len(credit), dtype=str, keep_default_na=False)
    figures["published"] = figures["published"].astype(float)
    if "event" not in figures:
        figures["event"] = ""
    keys = [column for column in figures.columns if column != "published"]
    if not set(keys) <= set(summary.columns):
        return None
    table = summary.merge(figures, on=keys)
    return None if table.empty else Published(" ".join(credit), table)
