"""Numbers and provenance in words, the same in the terminal and on the page."""

from math import isnan

from routebench.analysis.results import Results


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


def provenance(results: Results) -> str:
    """Where the figures come from. It goes wherever they do."""
    runs = results.runs
    parts = [
        "SIMULATED in virtual time" if backend == "sim" else f"on the kernel ({backend})"
        for backend in runs["backend"].unique()
    ]
    if "speedup" in runs:
        parts += [f"SPED UP {speedup:g}x" for speedup in runs["speedup"].unique() if speedup != 1]
        parts += ["/".join(runs["family"].unique()), "profile " + "/".join(runs["profile"].unique())]
        parts.append("/".join(f"{duration:g}" for duration in runs["duration_s"].unique()) + " s")
    return ", ".join(parts)
