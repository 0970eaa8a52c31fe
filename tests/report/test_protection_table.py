"""What a survey's page says of the repairs."""

import routebench
from routebench.record.results import load_results
from routebench.report.files import write_report
from routebench.report.protection import protection_table


def test_the_page_gives_each_links_share_and_why_a_link_has_none(tmp_path):
    links = [{"ends": list(ends)} for ends in ("ab", "bc", "ca", "cd")]
    scenario = {
        "topology": {"routers": list("abcd"), "links": links},
        "profile": "fast",
        "duration": "10s",
        "settings": {"ospf": {"spf": {"repair": "lfa"}}},
    }
    routebench.run_survey(scenario, backend="sim", fail="links", do="down", out=tmp_path / "out")
    results = load_results(tmp_path / "out")
    rows = protection_table(results).rows
    shares = [(labels[0], figures[0].text) for labels, figures in rows]
    assert shares == [("c-d", "0%"), ("a-b", "100%"), ("b-c", "100%"), ("c-a", "100%")]
    assert [labels[-1] != "-" for labels, _ in rows] == [True, False, False, False]
    write_report(results)
    assert '<table id="protection">' in (tmp_path / "out" / "report.html").read_text()
