"""report.html: one page that needs no network and no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from routebench.analysis.published import Published
from routebench.record.layout import MANIFEST_FILE
from routebench.record.results import Results
from routebench.record.run import read_json
from routebench.report import tables
from routebench.report.cells import line_label, varying_keys
from routebench.report.plots import STATE_COLOURS
from routebench.report.protection import protection_table
from routebench.report.stories import headline_stories
from routebench.report.survey import Survey
from routebench.report.wording import provenance

_MOST_REMARKS = 100
_MOST_STORIES = 8
_MOST_STORIES_OF_A_SURVEY = 3


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    svg: str
    phone_svg: str


def _address(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _words(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{key}: {f'({_words(each)})' if isinstance(each, Mapping) else _words(each)}"
            for key, each in value.items()
        )
    if not isinstance(value, list):
        return str(value)
    nested = any(isinstance(each, Mapping) for each in value)
    return "; ".join(map(_words, value)) if nested else f"[{', '.join(map(_words, value))}]"


def _set_up(results: Results, manifests: list[dict[str, Any]]) -> list[tuple[str, str]]:
    runs = results.runs
    low, high = runs["seed"].min(), runs["seed"].max()
    facts = [("Runs", f"{len(runs)}, on {f'seed {low}' if low == high else f'seeds {low} to {high}'}")]
    facts += [("Routers", ", ".join(dict.fromkeys(map(line_label, runs["protocol"], runs["impl"]))))]
    facts += [(f"Swept: {key}", ", ".join(map(str, runs[key].unique()))) for key in results.swept]
    if not manifests:
        return facts
    first, scenario = manifests[0], manifests[0]["scenario"]
    topology = scenario.get("topology", {})
    nodes = f"{len(topology.get('routers', []))} {'nodes' if 'own_nodes' in scenario else 'routers'}"
    facts.append(("Topology", f"{nodes}, {len(topology.get('links', []))} links"))
    for key in ("link_defaults", "settings", "traffic", "probes", "events", "quiet_window"):
        if scenario.get(key) and (key != "events" or results.failures is None):  # a survey makes its own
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
    survey: Survey | None,
) -> str:
    runs, keys = results.runs, varying_keys(results)
    stories, moments = headline_stories(results, _MOST_STORIES_OF_A_SURVEY if survey else _MOST_STORIES)
    paths = (
        results.run_folder(run) / MANIFEST_FILE for run in runs.drop_duplicates(["protocol", "impl"])["run"]
    )
    manifests = [read_json(path) for path in paths if path.exists()]
    remarks = [
        f"{run} {status}: {why}" for run, status, why in runs[["run", "status", "reason"]].to_numpy() if why
    ]
    environment = Environment(
        loader=PackageLoader("routebench.report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["address"] = _address
    return environment.get_template("report.html").render(
        title=runs["scenario"].iloc[0],
        description=results.description,
        provenance=provenance(results),
        shortfall=results.shortfall,
        survey=survey,
        protection=protection_table(results),
        stories=stories,
        moments=moments,
        repeated=runs["seed"].nunique() > 1,
        comparison=None if survey else tables.comparison(summary, keys),
        convergence=None if survey else tables.convergence(summary, keys),
        set_up=_set_up(results, manifests),
        manifests=[(each["run"], json.dumps(each, indent=1, ensure_ascii=False)) for each in manifests],
        remarks=remarks[:_MOST_REMARKS],
        more_remarks=len(remarks[_MOST_REMARKS:]),
        warnings=[text for text in dict.fromkeys(runs.get("warnings", [])) if text],
        published=published and (published.source, tables.beside_published(published, keys)),
        pictures={picture.name: picture for picture in pictures},
        explorer=explorer,
        colours=STATE_COLOURS,
    )
