"""Every fault of a file at once, hints that lead the right way, and the schema for editors."""

import jsonschema
import pytest
from ruamel.yaml import YAML

from routebench.model import files
from routebench.model.json_schema import json_schema
from tests.model.helpers import refusal, write
from tests.model.test_docs import SCENARIOS, examples

HEAD = "topology: ring4\nduration: 20s\n"
SEVERAL = """
    topology: ring4
    duration: 20
    profile: quick
    protocol: opsf
    events: [{at: 10, link: [r1, r2], do: dwn}]
"""


def faults(folder, text):
    path = write(folder, text)
    return [line.removeprefix(f"{path}:") for line in refusal(path).splitlines()]


def places(lines):
    return [": ".join(line.split(": ")[:2]) for line in lines]


def test_five_faults_come_at_once_in_the_order_of_the_file(tmp_path):
    found = places(faults(tmp_path, SEVERAL))
    assert found == ["2: duration", "3: profile", "4: protocol", "5: events.0.at", "5: events.0.do"]


def test_unknown_keys_hide_neither_values_nor_settings(tmp_path):
    found = faults(
        tmp_path, "topology: ring4\ndurration: 20s\nseed: x\nsettings: {bgp: {hold: 9, mrai: 1s}}\n"
    )
    assert places(found) == ["2: durration", "3: seed", "4: settings.bgp.hold", "4: settings.bgp.mrai"]


def test_each_event_that_does_not_fit_is_named(tmp_path):
    events = "events:\n- {at: 1s, link: [r1, r3], do: down}\n- {at: 30s, router: r1, do: fail}\n"
    assert places(faults(tmp_path, HEAD + events)) == ["4: events.0.link", "5: events.1.at"]


def test_the_topology_s_faults_come_with_the_scenario_s(tmp_path):
    topology = "topology:\n  routers: {a: {settings: {rip: {updat: 1s}}}}\n  links: [{ends: [b, c]}]\n"
    assert places(faults(tmp_path, "duration: 20\n" + topology)) == [
        "1: duration",
        "3: topology.routers.a.settings.rip.updat",
        "4: links.0.ends.0",
        "4: links.0.ends.1",
    ]


def test_a_flood_of_faults_is_cut_short(tmp_path):
    found = faults(tmp_path, HEAD + "".join(f"key{number}: 1\n" for number in range(30)))
    assert len(found) == 21 and found[-1].startswith("10 more")


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("settings: {ospf: {hello_interval: 1s, dead-interval: 4s}}", ["mean 'hello'?", "mean 'dead'?"]),
        ("settings: {ospf: {hold-time: 4s}, bgp: {holdtime: 9s}}", ["mean 'dead'?", "mean 'hold'?"]),
        ("events: [{at: 10s, router: r1, do: down}]", ["write do: fail"]),
        ("events: [{at: 10s, link: [r1, r2], do: fail}]", ["write do: down"]),
        ("link_defaults: {latency: 1ms, metric: 5}", ["mean 'delay'?", "mean 'cost'?"]),
    ],
)
def test_a_hint_leads_to_what_was_meant(tmp_path, text, hints):
    assert all(hint in line for hint, line in zip(hints, faults(tmp_path, HEAD + text), strict=True))


@pytest.fixture(scope="module")
def complaints():
    schema = json_schema()
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    return lambda text: [error.message for error in validator.iter_errors(YAML(typ="safe").load(text))]


def test_the_schema_accepts_everything_bundled_and_documented(complaints):
    paths = [*files.bundled("scenarios").values(), *files.bundled("topologies").values()]
    paths += sorted(paths[0].parent.glob("techniques/*.yaml"))
    for text in (*(path.read_text() for path in paths), *examples(SCENARIOS)):
        assert complaints(text) == [], text


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "profile: quick",
        HEAD + "protocol: [rip, opsf]",
        HEAD + "settings: {isis: {helo: 1s}}",
        HEAD + "events: [{at: 10, link: [r1, r2], do: down}]",
        "routers: [a, b]\nlinks: [{ends: [a, b], cost: {a: 0}}]",
        "generate: torus",
    ],
)
def test_the_schema_marks_a_fault(complaints, text):
    assert complaints(text)
