import json

import networkx as nx
import pytest

from routebench.model.describe import check_file
from tests.model.helpers import ends, names, plan_of, refusal, write

LABELS = ["São Paulo", "None", "None", "A & B", "alone"]


def zoo_like():
    graph = nx.MultiGraph()
    graph.add_nodes_from((index, {"label": label}) for index, label in enumerate(LABELS))
    graph.add_edges_from([(0, 1), (0, 1), (1, 2), (3, 3)])
    graph.add_edge(2, 3, LinkSpeedRaw=155e6)
    return graph


GML = """
    Creator "by hand"
    graph [
      # parallel edges, though it does not say `multigraph 1`
      node [ id 0 label "S&#227;o Paulo" graphics [ id 9 ] ]
      node [ id 1 label "None" ]  node [ id 2 label "None" ]
      node [ id 3 label "A & B" ]  node [ id 4 label "alone" ]
      edge [ source 0 target 1 id "e0" ]  edge [ source 0 target 1 id "e0" ]  edge [ source 1 target 2 ]
      edge [ source 2 target 3 LinkSpeedRaw 155000000.0 ]  edge [ source 3 target 3 ]
    ]
"""
GRAPHML = "\n".join(nx.generate_graphml(zoo_like()))
FORMS = {
    "gml": GML,
    "graphml": GRAPHML,
    "graphml in utf-16": GRAPHML.encode("utf-16"),
    "graphml in latin-1": (
        '<?xml version="1.0" encoding="ISO-8859-1"?>' + GRAPHML.replace("&#227;", "ã")
    ).encode("latin-1"),
    "json with links": json.dumps(nx.node_link_data(zoo_like(), edges="links")),
    "json with edges": json.dumps(nx.node_link_data(zoo_like(), edges="edges"), indent="\t"),
}


@pytest.mark.parametrize("form", FORMS)
def test_repeated_labels_parallel_edges_loops_and_parts(tmp_path, form):
    path = write(tmp_path, FORMS[form], "net")
    plan = plan_of(path)
    assert names(plan) == ["São Paulo", "None_1", "None_2", "A & B", "alone"]
    assert ends(plan) == [["São Paulo", "None_1"]] * 2 + [["None_1", "None_2"], ["None_2", "A & B"]]
    assert plan.router["A & B"].config.interfaces[1].speed == 155e6
    report = check_file(path)
    for remark in ("2 that are not connected", "share a label", "to itself", "3 of 4 links state no speed"):
        assert remark in report


def test_opposite_directed_edges_are_one_link_with_a_cost_each_way(tmp_path):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 3), ("b", "a", 5.0)])
    plan = plan_of(write(tmp_path, "\n".join(nx.generate_graphml(graph))))
    assert ends(plan) == [["a", "b"]]
    assert [router.config.interfaces[1].cost for router in plan.routers] == [3, 5]


def test_weights_that_are_not_costs_are_left_out_together(tmp_path):
    links = [{"source": 0, "target": 1, "weight": weight} for weight in (2, 0.5)]
    plan = plan_of(write(tmp_path, json.dumps({"nodes": [{"name": "a"}, {"name": "b"}], "links": links})))
    assert [one.cost for one in plan.router["a"].config.interfaces[1:]] == [None, None]
    assert "weight is left out" in plan.warnings[0]


def test_a_graph_that_went_through_a_spreadsheet(tmp_path):
    links = [{"source": 0.0, "target": 1, "weight": "2", "LinkSpeedRaw": "n/a"}, {"source": 1, "target": 0}]
    plan = plan_of(write(tmp_path, json.dumps({"nodes": [{"id": 0}, {"id": 1.0}], "links": links})))
    assert ends(plan) == [["0", "1"], ["1", "0"]]
    assert [one.cost for one in plan.router["0"].config.interfaces[1:]] == [2, None]
    assert "1 of 2 edges state no weight" in plan.warnings[0]
    assert "2 of 2 links state no speed" in plan.warnings[1]


def test_sndlib_xml(tmp_path):
    text = """
        <network xmlns="http://sndlib.zib.de/network"><networkStructure>
          <nodes><node id="A"/><node id="B"/></nodes>
          <links><link id="L"><source>A</source><target>B</target><cost>7</cost></link></links>
        </networkStructure><demands><demand><source>B</source><target>A</target></demand></demands></network>
    """
    plan = plan_of(write(tmp_path, text))
    assert ends(plan) == [["A", "B"]] and plan.routers[0].config.interfaces[1].cost is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 9 ]\n]", ":3: an edge ends at '9'"),
        ("graph [\n node [ id 0 ]\n node [ id 0 ]\n]", ":3: two nodes have the id"),
        ("graph [\n node [ id 0 ]\n", ":1: a [ is never closed"),
        ("graph [" + " a [" * 99, "nested more than"),
        ("graph [" + "".join(f"node [ id {n} ]" for n in range(2001)) + "]", "limit of 2,000"),
        ("graph [ ]", "has no nodes"),
        ("<graphml>\n<graph>\n</graphml>", ":3: this is not valid XML"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities are not expanded"),
        ("<graphml><graph><hyperedge/></graph></graphml>", "one flat graph"),
        ("<html/>", "neither GraphML"),
        ('{"nodes": [{"id": 1}],\n "links": [', ":2: this is not valid JSON"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "links[0]: an edge has no source or no target"),
        ('{"nodes": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_graph_is_refused_with_its_place(tmp_path, text, cause):
    assert cause in refusal(write(tmp_path, text))
