import pandas as pd
import pytest

from scripts.study import ROOT, SIMULATED_SEEDS, STUDIES
from scripts.study_tables import PAGE, refreshed


def test_the_page_shows_the_kept_summaries():
    page = PAGE.read_text(encoding="utf-8")
    assert page.count("<!-- table") > 5
    assert refreshed(page) == page


def test_each_kept_summary_says_where_it_is_from():
    notes = list(ROOT.glob("results/*/*.txt"))
    assert notes
    for note in notes:
        label = "SIMULATED" if note.stem == "sim" else "on the kernel"
        assert label in note.read_text() and label in note.with_suffix(".csv").read_text()


@pytest.mark.parametrize("name", [name for name in STUDIES if not name.endswith("-validation")])
def test_each_study_has_valid_runs_on_the_kernel_and_in_the_simulator(name):
    for size, least in (("kernel", 1), ("sim", SIMULATED_SEEDS)):
        summary = pd.read_csv(ROOT / "results" / name / f"{size}.csv")
        assert (summary["ok"] + summary["unsettled"] >= least).all()
        assert (ROOT / "results" / name / f"{size}.png").exists()
