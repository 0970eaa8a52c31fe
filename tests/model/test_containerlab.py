import json
import os
import shlex
import subprocess
import sys

import jsonschema
import pytest
from ruamel.yaml import YAML

from routebench.errors import InputError
from routebench.model.describe import convert_file
from routebench.model.document import Where
from routebench.model.formats.clab import substitute
from routerd.configfile import from_variables, parse_config
from tests.model.helpers import ends, names, plan_of, refusal, write
from tests.simulation import simulate
from tests.support import shared_path

# Routers and links, counted from the files.
PUBLISHED = {
    "frr01": (6, 6),
    "ospf-resilience": (4, 5),
    "ospf-basics": (3, 3),
    "mpls-frr-ldp": (7, 6),
    "m0-bird": (2, 1),
    "nat4-lab": (14, 8),
    "special_endpoints": (2, 2),
    "clos3": (7, 6),
}
ODD = [
    "no",
    "007",
    "São Paulo 🌍",
    "host",
    "r1",
    "R1",
    "a:b $HOME {{x}}",
    'it\'s "q"\n#\u2028',
    "~",
    "<<",
    "?x",
]
AWKWARD = {
    "name": "an odd lab",
    "routers": {name: {} for name in ODD} | {"no": {"start": "1s", "externals": 2, "priority": 0}},
    "link_defaults": {"speed": "10Mbit"},
    "links": [
        {"ends": ODD[:2], "mtu": {"no": 1400}, "loss": {"007": "1%"}},
        {"ends": ODD[1:], "network": "nbma", "area": "0.0.0.1", "name": "lan"},
        {"ends": ODD[:2], "network": "broadcast", "settings": {"ospf": {"hello": "2s"}}},
    ],
}


def published(name):
    return shared_path(f"containerlab/{name}.clab.yml")


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_lab_converges(name):
    sim = simulate({"topology": str(published(name)), "profile": "fast", "duration": "30s"})
    assert (len(sim.plan.routers), len(sim.plan.links)) == PUBLISHED[name]
    sim.run_until(15)
    assert sim.loopback_routes() == sim.shortest_paths()


def test_each_thing_left_out_is_named():
    warnings = "\n".join(plan_of(published("special_endpoints")).warnings)
    for thing in ("mgmt-net:", "macvlan:", "host link", "vxlan link", "vxlan-stitch", "dummy", "br0", "br1"):
        assert thing in warnings
    assert "exec of PC1, PC2, PC3" in "\n".join(plan_of(published("frr01")).warnings)


def test_kinds_groups_bridges_variables_and_anchors(tmp_path, monkeypatch):
    monkeypatch.setenv("SECOND", "b")
    monkeypatch.delenv("FIRST", raising=False)
    text = f"""
        name: lab
        topology:
          defaults: {{kind: linux}}
          groups: {{switches: {{kind: bridge}}}}
          nodes:
            ${{FIRST:=a}}: &node {{exec: [touch {tmp_path}/ran]}}
            ${{SECOND:=x}}: *node
            c: {{group: switches, kind: linux}}
            s1: {{group: switches}}
            s2: {{kind: ovs-bridge}}
            me: {{kind: host}}
          links:
            - endpoints: [${{FIRST:=a}}:e1, s1:p1]
            - endpoints: [b:e1, s2:p1]
            - endpoints: [s1:p2, s2:p2]
            - endpoints: [c:e1, s2:p3]
            - endpoints: [c:e2, me:e1]
            - {{type: veth, mtu: 9000, endpoints: [{{node: a, interface: e2}}, {{node: c, interface: e3}}]}}
    """
    plan = plan_of(write(tmp_path, text, "any-name.yml"))
    assert (names(plan), ends(plan)) == (["a", "b", "c"], [["a", "b", "c"], ["a", "c"]])
    assert [link.ports[0].mtu for link in plan.links] == [1500, 9000]
    assert "exec of a, b" in "\n".join(plan.warnings) and not (tmp_path / "ran").exists()


def test_variables():
    text = "$A ${A} ${U:-${A}} ${E-x}. ${E:=x} ${A:+y} ${U+y}. $$A $U"
    assert substitute(text, {"A": "1", "E": ""}, Where("")) == "1 1 1 . x y . $A $U"


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("- endpoints: [a:e2, x:e1]", "unknown node 'x'"),
        ("- endpoints: [a:e1, b:e2]", "a:e1 is the end of two links"),
        ("- endpoints: [a: e2, b: e2]", "no space after the colon"),
        ("- endpoints: [a:e2]", "two endpoints"),
        ("- {endpoints: [a:e2, b:e2], mtu: big}", "whole number"),
        ("{{ range $i := seq 1 2 }}", "Go template"),
    ],
)
def test_a_fault_is_refused_at_its_line(tmp_path, link, cause):
    text = f"topology:\n  nodes: {{a: , b: }}\n  links:\n  - endpoints: [a:e1, b:e1]\n  {link}"
    path = write(tmp_path, text, "x.clab.yml")
    assert refusal(path).startswith(f"{path}:5: ") and cause in refusal(path)


@pytest.fixture(params=["awkward", "line1", "areas4", "grid2x2", "nat4-lab", "special_endpoints"])
def source(request, tmp_path):
    if request.param == "awkward":
        return write(tmp_path, json.dumps(AWKWARD), "awkward.json")
    return published(request.param) if request.param in PUBLISHED else request.param


@pytest.mark.parametrize("form", ["yaml", "json", "clab"])
def test_an_export_loads_back_the_same(tmp_path, source, form):
    exported = write(tmp_path, convert_file(source, form)[0], "exported")
    before, after = plan_of(source), plan_of(exported)
    assert (after.routers, after.links, after.obstacles) == (before.routers, before.links, before.obstacles)
    assert len(after.warnings) == len(after.obstacles)
    assert convert_file(exported, "json")[0] == convert_file(source, "json")[0]


def test_an_export_fits_the_schema_and_configures_routerd(source):
    yaml = YAML(typ="safe", pure=True)
    yaml.version = (1, 1)
    text = convert_file(source, "clab")[0]
    lab = yaml.load(text)
    jsonschema.Draft7Validator(json.loads(shared_path("containerlab/clab.schema.json").read_text())).validate(
        lab
    )
    assert "$" not in text and "{{" not in text
    wired = {end for link in lab["topology"].get("links", ()) for end in link["endpoints"]}
    for router, (name, node) in zip(plan_of(source).routers, lab["topology"]["nodes"].items(), strict=False):
        config = parse_config(node["env"]["ROUTERD_CONFIG"], name)
        added = [shlex.split(command) for command in node["exec"] if command.startswith("ip address add fd")]
        assert [words[3] for words in added] == [
            str(router.loopback),
            *(str(p.address) for p in router.ports),
        ]
        assert [words[5] for words in added] == [interface.name for interface in config.interfaces]
        assert all(f"{name}:{interface.name}" in wired for interface in config.interfaces[1:])
        assert [vars(one) | {"name": ""} for one in config.interfaces] == [
            vars(one) | {"name": ""} for one in router.config.interfaces
        ]


def test_an_export_warns_of_what_the_lab_will_not_do(tmp_path):
    warnings = "\n".join(convert_file(write(tmp_path, json.dumps(AWKWARD)), "clab")[1])
    for remark in ("'host' to r4", "rb-lan1", "no rate, loss or delay to: no-007#1", "start of: no"):
        assert remark in warnings


def test_a_large_export_starts_and_pulls_nothing(tmp_path):
    def export(externals):
        topology = {"routers": {"r1": {"externals": externals}, "r2": {}}, "links": [{"ends": ["r1", "r2"]}]}
        return YAML(typ="safe").load(convert_file(write(tmp_path, json.dumps(topology)), "clab")[0])[
            "topology"
        ]

    lab = export(2000)
    assert lab["kinds"]["linux"]["image-pull-policy"] == "Never"
    variables = lab["nodes"]["r1"]["env"]
    assert len(variables) > 1 and len(parse_config(from_variables(variables), "r1").externals) == 2000
    subprocess.run(
        [sys.executable, "-m", "routerd.linux.main", "--check"], env=os.environ | variables, check=True
    )
    with pytest.raises(InputError, match="give it fewer externals"):
        export(20_000)
