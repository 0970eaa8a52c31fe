"""The tutorial's commands run in its order, on its files, and what it says of their results is true."""

import re
import shlex
from contextlib import chdir

import pytest
from typer.testing import CliRunner

import routebench
from routebench.cli import app
from tests.api.examples import blocks

BLOCKS = blocks("tutorial.md")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def printed(folder):
    """By each command's last argument. They share this process, since imports are half of their cost."""
    outputs = {}
    for language, text in BLOCKS:
        if language == "yaml":
            (folder / text.split()[1]).write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "routebench"
            with chdir(folder):
                done = CliRunner().invoke(app, arguments, prog_name=program, catch_exceptions=False)
            assert done.exit_code == (1 if line.endswith("# exits with 1") else 0), done.output
            outputs[arguments[0], arguments[-1]] = done.output
    return outputs


def failures_in(folder):
    return routebench.load_results(folder).failures


def test_the_demo_runs_four_protocols_and_writes_its_page(printed, folder):
    assert list(routebench.load_results(folder / "demo").runs["status"]) == ["ok"] * 4
    assert (folder / "demo/report.html").exists()


def test_the_survey_ranks_the_failures_as_shown(printed, folder):
    [table] = (text for language, text in BLOCKS if language == "text")
    shown = re.findall(r"(?m)^(\S+) +(\w+) +(\d+) +(\d+) ", table)
    worst = failures_in(folder / "before").head(4)
    assert shown == [
        (row.target, row.event, f"{row.pairs_cut_off:.0f}", f"{row.pairs_hit:.0f}")
        for row in worst.itertuples()
    ]
    assert 3.5 < worst["outage_s"].max() < 4


def test_explain_names_the_remedy(printed):
    assert re.search(r"(?s)Link hq-east went silent.*BFD\s+would\s+shorten", printed["explain", "before"])


def test_the_remedy_works(printed, folder):
    failures = failures_in(folder / "after")
    assert (failures["pairs_cut_off"] == 0).all()
    assert 0.25 < failures["outage_s"].max() < 0.35


def test_the_guard_fails_for_the_outage(printed, folder):
    assert "outage_s" in printed["survey", "broken"]
    assert failures_in(folder / "broken")["outage_s"].max() > 3
