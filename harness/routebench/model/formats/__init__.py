"""Other tools' topologies, in and out.

recognise.py       which of the graph formats a file is in
graph.py           nodes and edges -> routers and links; what those formats share
weights.py         weights of any size -> costs in proportion
gml.py             GML
graph_xml.py       GraphML, and SNDlib's XML
node_link.py       networkx's node-link JSON
dot.py             Graphviz
rocketfuel.py      Rocketfuel's weights
repetita.py        REPETITA's graphs
edge_table.py      CSV
netlab.py          netlab's topologies
clab.py            containerlab, in
clab_nodes.py      its nodes' binds and commands, for a lab as written
kathara.py         Kathará's lab.conf
images.py          what those two say of a lab's software
clab_export.py     containerlab, out

The graph readers are our own: networkx refuses the Topology Zoo's GML for its repeated labels and
undeclared parallel edges, and none of its readers can name a line.
"""
