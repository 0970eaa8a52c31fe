"""Numbers and provenance in words, the same in the terminal and on the page."""

from collections.abc import Mapping
from math import isnan

from routebench.model.files import bundled
from routebench.model.sources import read_source
from routebench.record.results import Results
from routerd.core.units import parse_duration


def format_statuses(counts: Mapping[str, int]) -> str:
    single = sum(counts.values()) == 1
    return ", ".join(status if single else f"{count} {status}" for status, count in counts.items() if count)


def format_value(metric: str, value: float) -> str:
    """Three significant digits, with the unit that the metric's name ends in."""
    if isnan(value):
        return "-"
    if metric.endswith("_s") and 0 < value < 0.9995:
        return f"{_digits(value * 1000)} ms"
    unit = {"s": " s", "pct": "%", "mb": " MB"}.get(metric.rpartition("_")[2], "")
    return _digits(value) + unit


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _is_shortened(results: Results) -> bool:
    """Whether it is a bundled scenario, such as a study, that ran for less than its own duration."""
    path = bundled("scenarios").get(results.runs["scenario"].iloc[0])
    written = read_source(path).data if path else {}
    if written.get("description") != results.description:
        return False
    return bool(results.runs["duration_s"].max() < parse_duration(written["duration"]))


def provenance(results: Results) -> str:
    """Where the figures come from. It goes wherever they do."""
    runs = results.runs
    parts = [
        "SIMULATED in virtual time" if backend == "sim" else f"on the kernel ({backend})"
        for backend in runs["backend"].unique()
    ]
    if "clock" in runs and (virtual := runs["clock"] == "virtual").any():
        parts.append("VIRTUAL CLOCK" if virtual.all() else "some runs on a VIRTUAL CLOCK")
    if "speedup" in runs:
        parts += [f"SPED UP {speedup:g}x" for speedup in runs["speedup"].unique() if speedup != 1]
        parts += ["/".join(runs["family"].unique()), "profile " + "/".join(runs["profile"].unique())]
        durations = "/".join(f"{duration:g}" for duration in runs["duration_s"].unique())
        if results.failures is None:  # a survey's labs last as long as their failures need
            parts.append(f"{'SHORTENED to ' * _is_shortened(results)}{durations} s")
    if len(results.revisions) > 1:
        parts.append(f"MIXED revisions {' and '.join(map(str, results.revisions))} of the metrics")
    if results.unfinished:
        parts.append(f"INCOMPLETE: {results.shortfall}")
    return ", ".join(parts)
