import pytest

import routebench
from routebench.record.results import load_results
from routebench.report.files import write_report
from routebench.report.wording import provenance

OWN_DEMO = {"name": "demo", "topology": "line2", "duration": "10s"}


@pytest.mark.parametrize(
    ("scenario", "overrides", "ending"),
    [
        ("demo", {}, "fast, 12 s"),
        ("demo", {"duration": "10s"}, "fast, SHORTENED to 10 s"),
        (OWN_DEMO, {}, "default, 10 s"),
    ],
)
def test_a_bundled_scenario_that_is_cut_short_says_so(scenario, overrides, ending, tmp_path):
    out = tmp_path / "out"
    routebench.run_scenario(
        scenario, protocol="rip", backend="sim", overrides=overrides, out=out, check=False
    )
    assert provenance(load_results(out)).endswith(ending)


def test_a_plot_of_one_cell_names_it(tmp_path):
    out = tmp_path / "out"
    routebench.run_scenario(
        OWN_DEMO | {"sweep": {"link_defaults.loss": ["1%", "2%"]}}, backend="sim", out=out
    )
    write_report(load_results(out))
    assert "2%" in (out / "plots/timeline.svg").read_text().partition("SIMULATED")[2].partition("<")[0]
