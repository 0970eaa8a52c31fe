"""Rocketfuel, REPETITA, CSV, dot and netlab; and what a file of no known format is told."""

import pytest

from routebench.model.describe import check_file
from tests.model.helpers import ends, names, plan_of, refusal, write


def costs(plan):
    """Of leaving the first router towards the second."""
    of = {(each.name, one.name): one.cost for each in plan.routers for one in each.config.interfaces}
    return {
        (near.router, far.router): of[near.router, near.name]
        for link in plan.links
        for near in link.ports
        for far in link.ports
        if far != near
    }


TRIANGLE = {("a", "b"): 5, ("b", "a"): 7, ("b", "c"): 8, ("c", "b"): 8, ("c", "a"): 2, ("a", "c"): 2}
CSV = "from,to,cost\na,b,2.5\nb,a,3.5\nb,c,4\nc,a,1\n"
TRIANGLES = {
    "rocketfuel": "a b 2.5\nb a 3.5\nb c 4\nc b 4\nc a 1\na c 1\n",
    "repetita": "NODES 3\nlabel x y\na 0 0\nb 0 0\nc 0 0\n\nEDGES 4\nlabel src dest weight bw delay\n"
    "e0 0 1 5 1000 0\ne1 1 0 7 1000 0\ne2 1 2 8 1000 0\ne3 2 0 2 1000 0\n",
    "csv": CSV,
    "csv with no header": CSV.partition("\n")[2],
    "csv of a German Excel": ("sep=;\r\n" + CSV.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    "csv with wide digits": CSV.replace("2.5", "\uff12\uff0e\uff15"),
    "tabs in utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "csv under a title": ",Our WAN: 2025,,,\n,,,,\n,Site A,Site B,OSPF Cost,Cost back\n"
    ',"a",b,5,7\n,,,,\n, b ,c,8.0,\n,c,a,2,2\n',
    "digraph": "/* x */ digraph { edge [weight=8]; a -> b [weight=5]; b -> a [weight=7]\n"
    'b -> c; "c":n -> a [color=red, weight="2"] }',
    "dot as drawn": "strict graph G {\ngraph [rankdir=LR]\n edge [taillabel=2 headlabel=2]\n"
    "a -- b [taillabel=5 headlabel=7]; subgraph x { b -- c [taillabel=8 headlabel=8] } c -- a; a -- c }",
    "netlab": "defaults.device: frr\nnodes: [a, b, c]\nlinks:\n- {a: {ospf.cost: 5}, b: , ospf: {cost: 7}}\n"
    "- {group: core, isis.metric: 8, members: [b-c]}\n- {interfaces: [{node: c}, a], ospf.cost: 2}\n",
}


@pytest.mark.parametrize("form", TRIANGLES)
def test_each_format_gives_a_cost_for_each_direction(tmp_path, form):
    plan = plan_of(write(tmp_path, TRIANGLES[form], "net"))
    assert (names(plan), len(plan.links), costs(plan)) == (["a", "b", "c"], 3, TRIANGLE)


@pytest.mark.parametrize(
    ("weights", "expected", "remark"),
    [
        ((0.25, 1.5), (1, 6), "multiplied by 4, since"),
        ((100000, 300000), (1, 3), "proportions are kept"),
        ((3, 1000000), (1, 65535), "rounded"),
    ],
)
def test_weights_keep_their_proportions_or_say_that_they_do_not(tmp_path, weights, expected, remark):
    path = write(tmp_path, "A,+X1 B,+Y2 {}\nB,+Y2 A,+X1 {}\n".format(*weights), "weights.intra")
    assert tuple(costs(plan_of(path)).values()) == expected
    assert remark in check_file(path)


def test_repetita_s_bandwidth_is_in_kbit_and_its_delay_in_microseconds(tmp_path):
    text = "NODES 2\nlabel x y\nw 0 0\ne 1 0\n\nEDGES 2\ne0 0 1 7 1000000 500\ne1 1 0 7 2000 500\n"
    plan = plan_of(write(tmp_path, text, "net.graph"))
    assert [router.config.interfaces[1].speed for router in plan.routers] == [1e9, 2e6]
    assert [port.egress.delay for port in plan.port.values()] == [pytest.approx(500e-6)] * 2


def test_a_table_s_units_come_from_its_cells_or_its_headings(tmp_path):
    path = write(tmp_path, "src,dst,Delay (ms),speed,loss,Owner\na,b,2,10Gbit,1,x\na,b,3,,,y\n", "net.csv")
    plan = plan_of(path)
    assert [link.ports[0].egress.delay for link in plan.links] == [0.002, 0.003]
    assert plan.router["a"].config.interfaces[1].speed == 1e10
    assert "the column Owner" in check_file(path) and "loss has numbers with no unit" in check_file(path)


def test_a_first_link_is_not_taken_for_a_header(tmp_path):
    assert ends(plan_of(write(tmp_path, "a,b\nb,c\n", "net.csv"))) == [["a", "b"], ["b", "c"]]


def test_dot_s_subgraphs_chains_and_labels(tmp_path):
    text = 'graph { 0 [label="Lisbon"]; x [label="a caption"]; 0 -- {x y} -- z; x -- y [style=invis] }'
    found = ends(plan_of(write(tmp_path, text, "net.dot")))
    assert found == [["Lisbon", "x"], ["Lisbon", "y"], ["x", "z"], ["y", "z"]]


def test_netlab_s_hosts_are_left_out_and_its_bridges_are_lans(tmp_path):
    path = write(
        tmp_path,
        """
        groups: {pcs: {members: [h], device: linux}}
        nodes: {pe-1: , pe-2: , p: , h: , sw: {role: bridge}}
        links:
          core: [pe-1-pe-2, [pe-1, pe-2, p, h]]
          edge: [h-p, p-sw, sw-pe-2, p]
        """,
        "topology.yml",
    )
    assert ends(plan_of(path)) == [["pe-1", "pe-2"], ["pe-1", "pe-2", "p"], ["p", "pe-2"]]
    assert "the hosts h" in check_file(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w", "a b 1\nb a\n", ":2: expected two routers and a weight"),
        ("w", "a b 1\nb a 0\n", ":2: cannot use '0' as a cost"),
        ("g", "NODES 2\na 0 0\nEDGES 0\n", ":1: NODES says 2, but 1 follow"),
        ("g", "NODES 1\na 0 0\nEDGES 1\ne 0 4 1 1 1\n", ":4: an edge ends at '4'"),
        ("t", "from;to;cost\na;b;1.000\n", ":2: 1.000 may mean 1000 or 1"),
        ("t", "from,to,cost\na,b,2,5\n", ":2: this row has more cells"),
        ("t", "from,to,cost\na,b,2\nTotal,,2\n", ":3: this row does not name two routers"),
        ("t", "from,to,delay\na,b,soon\n", ":2: links.0.delay"),
        ("t.csv", "```\nfrom,to\na,b\n```\n", ":1: a Markdown code fence"),
        ("t.csv", "Von,Nach\na,b\nb,c\n", ":1: no row heads a table of links"),
        ("d", "graph {\n a -> b }", ":2: this is not valid dot: expected '--'"),
        ("d", "graph {\n 10.0.0.1 -- b }", ":2: a name starts with a digit"),
        ("d", "graph " + "{" * 99, "nested more than 32"),
        (
            "d",
            "graph { subgraph s {" + " ".join(map(str, range(999))) + "} subgraph s {} -- subgraph s {} }",
            "over",
        ),
        ("n", "nodes: [r1, r2]\nlinks: [r1-r3]\n", ":2: unknown node 'r3'"),
        ("n", "nodes: [a]\ncomponents: {}\n", ":2: components: only netlab"),
        ("x", '<?xml version="1.0" encoding="klingon"?><graphml/>', ":1: unknown encoding 'klingon'"),
        ("x.xlsx", b"PK\x03\x04xl/workbook.xml", "save the sheet of links as CSV"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, name, text, message):
    assert message in refusal(write(tmp_path, text, name))


@pytest.mark.parametrize(
    "text",
    [
        "hostname r1\n!\nrouter ospf\n network 10.0.0.0/8 area 0\n",
        "# Notes\n\nSee: this: and *that\n",
        "services:\n  web: {image: x}\n",
        '{"name": "x", "version": 1}',
        "<svg/>",
        'He said,"yes\nand left\n',
        b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02",
    ],
)
def test_a_file_that_is_none_of_ours_gets_the_list_of_formats(tmp_path, text):
    message = refusal(write(tmp_path, text, "file"))
    assert "Rocketfuel" in message and "GraphML" in message and "indentation" not in message


@pytest.mark.parametrize(
    ("declared", "actual", "name"),
    [
        ("Shift_JIS", "shift_jis", "東京"),
        ("KOI8-R", "koi8-r", "Омск"),
        ("latin1", "latin-1", "São Paulo"),
        ("windows-1250", "cp1250", "Łódź"),
        ("UTF-16", "utf-8", "Łódź"),
    ],
)
def test_xml_s_declared_encoding_is_honoured(tmp_path, declared, actual, name):
    text = (
        f"<?xml version='1.0' encoding = '{declared}'?><graphml><graph><node id='{name}'/></graph></graphml>"
    )
    assert names(plan_of(write(tmp_path, text.encode(actual), "net"))) == [name]
