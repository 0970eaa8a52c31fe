"""Files as people save them."""

import json
import unicodedata

import pytest

from routerd.core.errors import StartError
from routerd.linux.configfile import load_config
from tests.model.helpers import names, plan_of, write

NAMES = ["no", "1", "007", "1.10", "São Paulo", "null", "true", "1e3", "0x1F", "2020-01-01"]
TEXT = f"""\
topology:
  routers: [{", ".join(NAMES)}]
  links:
    - {{ends: [007, 1.10], loss: {{007: 10%}}}}
    - ends: [no, São Paulo]
      rate: 10 Mbps
duration: 1min
routers: {{1.10: {{start: 2s}}}}
probes: [{{from: null, to: true}}]
events:
  - {{at: 1s, router: 007, do: fail}}
"""


def test_names_stay_as_written(tmp_path):
    plan = plan_of(write(tmp_path, TEXT))
    assert names(plan) == NAMES
    assert [port.egress.loss for port in plan.links[0].ports] == [0.1, 0]
    assert (plan.router["1.10"].start, plan.events[0].target) == (2, "007")
    assert (plan.flows[0].source, plan.flows[0].target) == ("null", "true")


SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "tabs between words": TEXT.replace(": ", ":\t").replace("\n", "\t\n\t# note\n").encode(),
    "document marks": f"---\n{TEXT}...\n".encode(),
    "decomposed accents": TEXT.replace("São", unicodedata.normalize("NFD", "São"), 1).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_file_is_saved_changes_nothing(tmp_path, form):
    clean = plan_of(write(tmp_path, TEXT))
    assert plan_of(write(tmp_path, SAVED[form])) == clean


def test_the_resolved_scenario_runs_the_same_from_json(tmp_path):
    plan = plan_of(write(tmp_path, TEXT.replace("São", "🌍")))
    assert plan_of(write(tmp_path, json.dumps(plan.resolved, indent="\t"), "again.json")) == plan


def test_anchors_and_merges(tmp_path):
    text = """
        routers: [a, b]
        links:
          - &slow {ends: [a, b], rate: 1M, cost: 7}
          - {cost: 9, <<: *slow}
    """
    interfaces = plan_of(write(tmp_path, text)).router["a"].config.interfaces[1:]
    assert [(one.speed, one.cost) for one in interfaces] == [(1e6, 7), (1e6, 9)]


def test_a_topology_path_is_relative_to_the_scenario(tmp_path):
    write(tmp_path, "topology: {routers: [a]}", "net.yaml")
    assert names(plan_of(write(tmp_path, "topology: net.yaml\nduration: 5s"))) == ["a"]


def test_numbers_as_other_tools_write_them():
    link = {"ends": ["a", "b"], "cost": 5.0, "mtu": "9000"}
    plan = plan_of({"topology": {"routers": ["a", "b"], "links": [link]}, "duration": "5s", "speedup": "1.5"})
    assert (plan.routers[0].config.interfaces[1].cost, plan.links[0].ports[0].mtu) == (5, 9000)
    assert plan.speedup == 1.5


ROUTERD = '# São Paulo\nrouter_id = 1\nprotocol = "rip"\n[[interfaces]]\nname = "eth0"\n'


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16-le", "\r\n"), ("utf-8-sig", "\r")])
def test_the_daemon_reads_a_file_however_it_was_saved(tmp_path, encoding, line_end):
    saved = write(tmp_path, ROUTERD.replace("\n", line_end).encode(encoding), "saved")
    assert load_config(saved) == load_config(write(tmp_path, ROUTERD))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ROUTERD.encode("cp1252"), ":1: the text is not valid UTF-8"),
        (f"```toml\n{ROUTERD}```", ":1: a Markdown code fence"),
        (ROUTERD.replace("= 1", "=\u00a01"), ":2: a no-break"),
        (ROUTERD.replace("eth0", "eth0 "), "Linux allows no such name"),
        ('{"router_id": 1, "router_id": 2}', "'router_id' is given twice"),
    ],
)
def test_the_daemon_names_what_is_wrong_with_a_file(tmp_path, content, cause):
    with pytest.raises(StartError, match=cause):
        load_config(write(tmp_path, content))
