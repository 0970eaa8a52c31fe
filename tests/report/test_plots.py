"""Each plot's data against the record, and what the charts make of it."""

import json
from math import inf
from pathlib import Path

import pytest
from pytest import approx

from routebench.analysis.history import read_history
from routebench.analysis.statistics import summarize
from routebench.record.results import load_results
from routebench.report import plots
from routebench.report.cells import event_columns, with_event_columns
from routebench.report.charts import Bars, Curves, Estimate, Style
from routebench.report.drawing import Box, Label, Line
from tests.report.folders import simulated

KERNEL = load_results(Path(__file__).parents[1] / "formats/v1/results")
STYLE = Style("ospf", "#0072B2")


def first_run(results):
    path = results.run_folder(results.runs["run"][0]) / "timeline.jsonl"
    records = [json.loads(line) for line in path.read_text().splitlines()]
    return {("eigrp", "builtin"): read_history(path)}, records


def series_of(histories, title):
    [chart] = (each for each in plots.over_time(histories, "", "").charts if each.title.startswith(title))
    [series] = chart.series.values()
    return series


def area(series):
    return sum((end - start) * rate for start, end, rate in series)


def test_the_traffic_plot_keeps_a_kernel_runs_start_up_burst():
    histories, records = first_run(KERNEL)
    samples = [record for record in records if record["kind"] == "sample"]
    t, series = samples[0]["t"], series_of(histories, "Routing packets")
    burst = sum(sample["control_bytes"] for sample in samples if sample["t"] == t)
    assert series[0] == approx((0, t, burst * 8 / t / 1000))
    assert area(series) == approx(KERNEL.runs["control_bytes"][0] * 8 / 1000)
    assert area(series_of(histories, "CPU")) == approx(100 * KERNEL.runs["cpu_s"][0])


def test_the_delivered_plot_adds_up_to_what_arrived(tmp_path):
    flow = {"from": "r1", "to": "r2", "rate": "1Mbit"}
    results = simulated({"topology": "line2", "duration": "200s", "traffic": [flow]}, tmp_path)
    histories, records = first_run(results)
    bits = results.runs["delivered_packets"][0] * records[0]["flows"][0]["size"] * 8
    assert area(series_of(histories, "Delivered")) == approx(bits / 1e6)


def test_the_timeline_plot_shows_the_outage_the_events_and_each_change():
    histories, records = first_run(KERNEL)
    [lane] = plots.timelines(histories, "", "").charts[0].lanes
    losing = (plots.STATE_COLOURS["blackhole"], plots.STATE_COLOURS["loop"])
    lost = sum(end - start for start, end, colour in lane.spans if colour in losing and start > 2)
    assert lost == approx(KERNEL.runs["outage_s"][0], abs=1e-5)
    assert lane.events == [record["t"] for record in records if record["kind"] == "event"]
    last = max(t for t in lane.changes if t < lane.events[1])
    assert last - lane.events[0] == approx(KERNEL.events["convergence_s"][0], abs=1e-5)


def test_the_sweep_the_comparison_and_the_phases_show_the_events_figures(two_failures):
    summary = with_event_columns(summarize(two_failures), two_failures.cell_keys)
    events = two_failures.events.set_index("target")
    [sweep] = plots.against_swept(summary, ["events.0.link"])
    [chart] = (each for each in sweep.charts if each.title.startswith("Convergence"))
    [curve] = chart.curves.values()
    assert {link: each.median for link, each in curve.items()} == events["convergence_s"].to_dict()
    bars = plots.comparison(summary[summary["events.0.link"] == "r2-r3"]).charts[-1]
    assert bars.bars[0][1].median == events["convergence_s"]["r2-r3"]
    detection = [lane.spans[0][1] for lane in plots.phases(summary, ["events.0.link"]).charts[0].lanes]
    assert detection == approx((100 * events["detection_s"] / events["convergence_s"]).tolist(), abs=0.01)


def shapes(chart, kind):
    return [shape for shape in chart.draw(340).shapes if isinstance(shape, kind)]


def bars(*values):
    return Bars("", "{:g}".format, [(STYLE, Estimate(value, value, value)) for value in values])


def test_a_bar_is_as_long_as_its_value_and_never_is_longest():
    one, four, never = (box.width for box in shapes(bars(1, 4, inf), Box))
    assert four == approx(4 * one) and never > four


def test_a_logarithmic_axis_says_so():
    for values, said in (((1, 100), False), ((0.001, 1, 1000), True)):
        assert ("logarithmic axis" in [label.text for label in shapes(bars(*values), Label)]) == said
    small, middle, large = (box.width for box in shapes(bars(0.001, 1, 1000), Box))
    assert large - middle == approx(middle - small)


@pytest.mark.parametrize(("high", "arrows"), [(3, 0), (inf, 1)])
def test_an_interval_with_no_bound_is_an_arrow(high, arrows):
    found, words = Estimate(2, 1, high), "{:g}".format
    for chart in (
        Bars("", words, [(STYLE, found)]),
        Curves("", words, "k", ["a"], True, {STYLE: {"a": found}}),
    ):
        assert sum(line.dashed for line in shapes(chart, Line)) == arrows


def test_events_share_a_column_by_what_they_have_in_common():
    labels = {
        "x": ["down a-b at 5s", "fail c at 7s", "up a-b at 9s"],
        "y": ["down a-c at 5s", "fail c at 7s", "up a-b at 20s", "stop a at 30s"],
    }
    headings = event_columns(((cell,), label) for cell in labels for label in labels[cell])
    columns = ["down at 5s", "fail c at 7s", "up a-b", "stop a at 30s"]
    assert list(headings.values()) == columns[:3] + columns
