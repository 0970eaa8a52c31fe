"""An input is a file in any format that is imported. It gives a checked topology, or an `InputError`."""

import tempfile
from pathlib import Path

from routebench.errors import InputError
from routebench.model.sources import read_source
from routebench.model.topology import check_topology

_SEEDS = (
    "a,+A1 b,+B2 2.5\nb,+B2 a,+A1 4\n",
    "NODES 2\nlabel x y\na 0 0\nb 1 0\n\n"
    "EDGES 2\nlabel src dest weight bw delay\ne 0 1 7 1000 5\nf 1 0 9 1000 5\n",
    'WAN\nSite A;Site B;Cost;Cost back;Delay (ms);mtu\n"a";b;2,5;1 000;3;1400\nb;c;;;1ms;\n',
    "a,b,1\nb,c,2\n",
    'strict digraph "g" { edge [weight=2]; /* x */ '
    '0 [label=<<b>x</b>>]; subgraph s { a, b } -> 0:n -> "c"+"d" }',
    "graph { a -- b [taillabel=1 headlabel=2] }",
    "groups: {g: {members: [h], device: linux}}\nnodes: {a: , b: , h: , s: {role: bridge}}\n"
    "links:\n- a-s\n- [s, b, h]\n"
    "- {group: x, mtu: 1400, members: [{a: {ospf.cost: 2}, b: }, {interfaces: [{node: a}, b]}]}\n",
    'graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 weight 2 ] ]',
    '<?xml version="1.0" encoding="KOI8-R"?><graphml><graph><node id="a"/><node id="b"/>'
    '<edge source="a" target="b"/></graph></graphml>',
    '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "weight": 5}]}',
)


def check(data: bytes) -> bool:
    """Whether the file was accepted."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network")
        path.write_bytes(data)
        try:
            assert check_topology(read_source(path).data).spec.routers
        except InputError as error:
            assert str(path) in str(error)
            return False
    return True


def seeds() -> list[bytes]:
    return [text.encode() for text in _SEEDS]
