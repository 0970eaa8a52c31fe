"""Whole runs, judged by the real judge and by simple_judge.py."""

import json
from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from routebench.analysis.replay import measure
from tests.analysis.scenarios import random_scenario
from tests.analysis.simple_judge import add_up, instants_of
from tests.simulation import simulate
from tests.support import seeds


def run(scenario, seed):
    lab = simulate(scenario, seed)
    lab.run_until(lab.plan.duration)
    return lab, lab.metrics()


def figures_of(totals):
    names = ("outage_s", "loop_s", "lost_pair_s")
    counts = {"pairs_hit": len(totals.hit), "pairs_cut_off": len(totals.cut_off)}
    return {name: getattr(totals, name) for name in names} | counts


@pytest.mark.parametrize("seed", seeds(36, 1000))
def test_both_judges_agree(seed):
    rng = Random(seed)
    lab, metrics = run(random_scenario(rng, sorted(rng.sample(range(6, 24), 4)), 28), seed)
    instants = instants_of(lab.plan, lab.timeline_path)
    last = instants[-1]
    assert metrics.status == ("unsettled" if last.lost or last.stale else "ok")
    totals = add_up(instants, once_settled=True)
    expected = figures_of(totals) | {"outage_count": totals.outage_count}
    if not last.all_settled:
        expected |= dict.fromkeys(["outage_s", "outage_count", "lost_pair_s", "pairs_hit"])
    assert {name: metrics.figures[name] for name in expected} == approx(expected, abs=1e-6)

    records = [json.loads(line) for line in lab.timeline_path.read_text().splitlines()]
    changing = _times_that_change_the_network(records)
    for event in metrics.events:
        if event.applied_s not in changing:
            assert (event.convergence_s, event.outage_s, event.pairs_hit) == (0, 0, 0)
            continue
        end = min([t for t in changing if t > event.applied_s], default=lab.plan.duration)
        own = [each for each in instants if event.applied_s <= each.start < end]
        expected = figures_of(add_up(_begun_within(instants, event.applied_s, end), once_settled=False))
        if event.outage_s is None:
            assert "not attributable: no outage_s" in event.why_empty
            expected |= dict.fromkeys(["outage_s", "loop_s", "lost_pair_s", "pairs_hit"])
        assert {name: event.figures[name] for name in expected} == approx(expected, abs=1e-6)
        if own[-1].lost or own[-1].stale:
            assert event.convergence_s is None
        elif event.convergence_s is None:
            assert any("no convergence_s" in warning for warning in metrics.warnings)
        else:
            changes = [each.start for each in own if each.routes_changed]
            assert event.convergence_s == approx(max(changes, default=event.applied_s) - event.applied_s)
    assert not [warning for warning in metrics.warnings if "while the tables were right" in warning]


def _begun_within(instants, start, end):
    """The instants, with only the losses that began in that time, for as long as each lasts."""
    before, own = set(), set()
    for each in instants:
        within = start <= each.start < end
        own = own & each.lost | (each.lost - before if within else set())
        before = each.lost
        yield replace(each, lost=own, loops=each.loops and within, cut_off=each.cut_off if within else set())


def _times_that_change_the_network(records):
    times = {each["t"] for each in records if each["kind"] in ("port", "router", "externals")}
    return times | {each["t"] for each in records if each.get("event") == "restart"}


@pytest.mark.parametrize("seed", seeds(12, 300))
def test_a_run_cut_short_gives_the_whole_figure_or_none(seed, tmp_path):
    rng = Random(seed)
    lab, whole = run(random_scenario(rng, [15, 40], 70, late=False), seed)
    assert not [warning for warning in whole.warnings if warning.startswith("at the end")]
    header, *rest = lab.timeline_path.read_text().splitlines(keepends=True)
    short = tmp_path / "timeline.jsonl"
    for after in (0.00005, 0.01, 0.1, 0.5, 1.5, 3.5, 5, 9):
        short.write_text(json.dumps(json.loads(header) | {"duration": 40 + after}) + "\n" + "".join(rest))
        assert measure(short).events[1].convergence_s in (None, whole.events[1].convergence_s), after
