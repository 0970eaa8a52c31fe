"""Other tools' topologies, in and out.

graph.py           nodes and edges -> routers and links; what the three below share
gml.py             GML
graph_xml.py       GraphML, and SNDlib's XML
node_link.py       networkx's node-link JSON
clab.py            containerlab, in
clab_export.py     containerlab, out

The graph readers are our own: networkx refuses the Topology Zoo's GML for its repeated labels and
undeclared parallel edges, and none of its readers can name a line.
"""
