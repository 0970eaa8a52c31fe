"""report.html: one page that needs no network and no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from routebench.analysis.metrics import TITLES
from routebench.analysis.published import Published
from routebench.analysis.statistics import word_for_never
from routebench.record.layout import MANIFEST_FILE
from routebench.record.results import Results
from routebench.record.run import read_json
from routebench.record.statuses import STATUSES
from routebench.report.plots import STATE_COLOURS
from routebench.report.wording import format_statuses, format_value, provenance

_MOST_EVENT_COLUMNS = 10
_MOST_REMARKS = 100

Cell = tuple[str, str]  # the value, and the small print under it


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    columns: Sequence[str]
    rows: list[tuple[Sequence[str], list[Cell]]]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    svg: str
    phone_svg: str


def _address(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _cell(row: Mapping[Any, Any] | None) -> Cell:
    if row is None or not row["n"]:
        return "-", ""
    metric = row["metric"]

    def text(value: float) -> str:
        return word_for_never(row, metric) if isnan(value) else format_value(metric, value)

    values = row["n"] - row["empty"] + row["never"]
    small = []
    if values >= 6 and row["min"] != row["max"] and row["empty"] < row["n"]:
        small.append(f"[{text(row['median_low'])}, {text(row['median_high'])}]")
    elif values > 1 and row["min"] != row["max"] and row["empty"] < row["n"]:
        small.append(f"{text(row['min'])} to {text(row['max'])}")
    if row["empty"] and row["n"] > 1:
        small.append(f"{row['empty']} of {row['n']} empty")
    return text(row["median"]), "; ".join(small)


def _pivot(
    rows: pd.DataFrame, keys: list[str], across: str, titles: Mapping[str, str], statuses: bool
) -> Table:
    body = []
    for cell, group in rows.groupby(keys, sort=False):
        found = {row[across]: row for row in group.to_dict("records")}
        counts = [format_statuses({status: int(group[status].iloc[0]) for status in STATUSES})] * statuses
        body.append(([*map(str, cell), *counts], [_cell(found.get(column)) for column in titles]))
    return Table([*keys, *["runs"] * statuses], list(titles.values()), body)  # type: ignore[arg-type]


def _published_table(published: Published, keys: list[str]) -> Table:
    rows = [
        (
            [*(row[key] for key in keys), f"{row['metric']} {row['event']}".strip()],
            [(format_value(row["metric"], row["published"]), ""), _cell(row)],
        )
        for row in published.table.to_dict("records")
    ]
    return Table([*keys, "metric"], ["Published", "Ours"], rows)  # type: ignore[arg-type]


def _words(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{key}: {f'({_words(each)})' if isinstance(each, Mapping) else _words(each)}"
            for key, each in value.items()
        )
    return "; ".join(map(_words, value)) if isinstance(value, list) else str(value)


def _set_up(results: Results, manifests: list[dict[str, Any]]) -> list[tuple[str, str]]:
    runs = results.runs
    facts = [("Runs", f"{len(runs)}, on seeds {runs['seed'].min()} to {runs['seed'].max()}")]
    facts += [(f"Swept: {key}", ", ".join(map(str, runs[key].unique()))) for key in results.swept]
    if not manifests:
        return facts
    first, scenario = manifests[0], manifests[0]["scenario"]
    topology = scenario.get("topology", {})
    facts.append(
        ("Topology", f"{len(topology.get('routers', []))} routers, {len(topology.get('links', []))} links")
    )
    for key in ("link_defaults", "settings", "traffic", "probes", "events", "quiet_window"):
        if scenario.get(key):
            facts.append((key.replace("_", " ").capitalize(), _words(scenario[key])))
    versions = {name: version for manifest in manifests for name, version in manifest["versions"].items()}
    facts.append(("Machine", f"Linux {first['kernel']}, {_words(first['machine'])}"))
    return [*facts, ("Versions", _words(versions))]


def render(
    results: Results,
    summary: pd.DataFrame,
    published: Published | None,
    pictures: Sequence[Picture],
    explorer: list[dict[str, Any]],
) -> str:
    runs, keys = results.runs, results.cell_keys
    whole = summary[summary["event"] == ""]
    convergence = summary[summary["metric"] == "convergence_s"]
    events = list(convergence["event"].unique())
    paths = (
        results.run_folder(run) / MANIFEST_FILE for run in runs.drop_duplicates(["protocol", "impl"])["run"]
    )
    manifests = [read_json(path) for path in paths if path.exists()]
    remarks = [
        f"{run} {status}: {why}" for run, status, why in runs[["run", "status", "reason"]].to_numpy() if why
    ]
    measured = {metric: title for metric, title in TITLES.items() if metric in set(whole["metric"])}
    shown_events = {event: event for event in events[:_MOST_EVENT_COLUMNS]}
    environment = Environment(
        loader=PackageLoader("routebench.report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["address"] = _address
    return environment.get_template("report.html").render(
        title=runs["scenario"].iloc[0],
        description=results.description,
        provenance=provenance(results),
        comparison=_pivot(whole, keys, "metric", measured, statuses=True),
        convergence=_pivot(convergence, keys, "event", shown_events, statuses=False) if events else None,
        more_events=len(events) - len(shown_events),
        set_up=_set_up(results, manifests),
        manifests=[(each["run"], json.dumps(each, indent=1, ensure_ascii=False)) for each in manifests],
        remarks=remarks[:_MOST_REMARKS],
        more_remarks=len(remarks[_MOST_REMARKS:]),
        warnings=[text for text in dict.fromkeys(runs.get("warnings", [])) if text],
        published=published and (published.source, _published_table(published, keys)),
        pictures={picture.name: picture for picture in pictures},
        explorer=explorer,
        colours=STATE_COLOURS,
    )
