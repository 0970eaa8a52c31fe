from scripts.study import ROOT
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
