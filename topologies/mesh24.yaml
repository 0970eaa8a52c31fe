# Study B gives the size and the link type, and names a backbone, edge routers and a left half.
# Its figure is lost, so the layout is our choice. It is two-connected, and so is each half on its own.
#   right half: BACK_1 to BACK_4, node_1 to node_8
#   left half:  BACK_5 to BACK_8, node_9 to node_16
# The speed is nominal: it sets the metrics and limits nothing.
description: 24 routers, 49 point-to-point OC-48 links, one area
routers: [BACK_1, BACK_2, BACK_3, BACK_4, node_1, node_2, node_3, node_4, node_5, node_6, node_7, node_8,
          BACK_5, BACK_6, BACK_7, BACK_8, node_9, node_10, node_11, node_12, node_13, node_14,
          node_15, node_16]
link_defaults: {speed: 2488.32Mbit}
links:
  # The backbone: a ring of eight, and five chords
  - {ends: [BACK_1, BACK_2]}
  - {ends: [BACK_2, BACK_3]}
  - {ends: [BACK_3, BACK_4]}
  - {ends: [BACK_4, BACK_5]}
  - {ends: [BACK_5, BACK_6]}
  - {ends: [BACK_6, BACK_7]}
  - {ends: [BACK_7, BACK_8]}
  - {ends: [BACK_8, BACK_1]}
  - {ends: [BACK_1, BACK_3]}
  - {ends: [BACK_2, BACK_4]}
  - {ends: [BACK_5, BACK_7]}
  - {ends: [BACK_6, BACK_8]}
  - {ends: [BACK_3, BACK_6]}
  # Each edge router has two backbone routers of its own half
  - {ends: [node_1, BACK_2]}
  - {ends: [node_1, BACK_3]}
  - {ends: [node_2, BACK_2]}
  - {ends: [node_2, BACK_3]}
  - {ends: [node_3, BACK_3]}
  - {ends: [node_3, BACK_4]}
  - {ends: [node_4, BACK_3]}
  - {ends: [node_4, BACK_4]}
  - {ends: [node_5, BACK_1]}
  - {ends: [node_5, BACK_4]}
  - {ends: [node_6, BACK_1]}
  - {ends: [node_6, BACK_4]}
  - {ends: [node_7, BACK_1]}
  - {ends: [node_7, BACK_2]}
  - {ends: [node_8, BACK_1]}
  - {ends: [node_8, BACK_2]}
  - {ends: [node_9, BACK_6]}
  - {ends: [node_9, BACK_7]}
  - {ends: [node_10, BACK_6]}
  - {ends: [node_10, BACK_7]}
  - {ends: [node_11, BACK_7]}
  - {ends: [node_11, BACK_8]}
  - {ends: [node_12, BACK_7]}
  - {ends: [node_12, BACK_8]}
  - {ends: [node_13, BACK_5]}
  - {ends: [node_13, BACK_8]}
  - {ends: [node_14, BACK_5]}
  - {ends: [node_14, BACK_8]}
  - {ends: [node_15, BACK_5]}
  - {ends: [node_15, BACK_6]}
  - {ends: [node_16, BACK_5]}
  - {ends: [node_16, BACK_6]}
  # Links between edge routers
  - {ends: [node_2, node_3]}
  - {ends: [node_6, node_7]}
  - {ends: [node_10, node_11]}
  - {ends: [node_14, node_15]}
