"""The manual's examples load, and it names every key and limit."""

import re
from pathlib import Path

import pytest

from routebench.analysis.expectations import missed_expectations
from routebench.model import limits, schema
from routebench.model.describe import check_file
from routebench.model.scenario import load_scenario
from tests.model.helpers import names, plan_of, write
from tests.runs import run_scenario

DOCS = Path(__file__).parents[2] / "docs"
SCENARIOS, IMPORTS = (
    (DOCS / name).read_text(encoding="utf-8") for name in ("scenarios.md", "import-export.md")
)


def examples(page):
    return re.findall(r"```(?:yaml|gml|json)\n(.*?)```", page, re.DOTALL)


@pytest.mark.parametrize("text", examples(SCENARIOS), ids=lambda text: text[:30])
def test_an_example_is_valid(tmp_path, text):
    assert "warning" not in check_file(write(tmp_path, text))


def test_the_examples_meet_their_own_expectations(tmp_path):
    paths = [
        write(tmp_path, text, f"{n}.yaml") for n, text in enumerate(examples(SCENARIOS)) if "expect:" in text
    ]
    assert paths
    for path in paths:
        records = run_scenario(path, tmp_path, backend="sim", jobs=1)
        assert not list(missed_expectations(load_scenario(path).expect, records))


def test_the_imported_examples_have_the_routers_that_the_page_says(tmp_path):
    found = [names(plan_of(write(tmp_path, text))) for text in examples(IMPORTS)]
    assert found == [["r1", "r2", "r3"], ["Lisbon", "Porto_1", "Porto_2"], ["a", "b"]]


def test_every_key_is_documented():
    sections = [
        one for one in vars(schema).values() if isinstance(one, type) and issubclass(one, schema.Section)
    ]
    keys = {key for section in sections for key in schema.keys_of(section)}
    assert {key for key in keys if not re.search(rf"`{key}`|\b{key}:", SCENARIOS)} == set()


def test_the_limits_are_those_in_force():
    stated = re.findall(r"\| ([\d,]+) \|\n", SCENARIOS.partition("## Limits")[2])
    assert stated == [f"{value:,.0f}" for name, value in vars(limits).items() if name.isupper()]
