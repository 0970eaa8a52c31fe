# Study B's figure is lost. The links are rebuilt from its routing table for node_9 and its hello counts.
description: 16 routers, 22 links, four OSPF areas
routers: [node_0, node_1, node_2, node_3, node_4, node_5, node_6, node_7,
          node_8, node_9, node_10, node_11, node_12, node_13, node_14, node_15]
router_defaults: {loopback_cost: 1}
link_defaults: {cost: 2}
links:
  - {ends: [node_7, node_8], area: 0}
  - {ends: [node_7, node_9], area: 0}
  - {ends: [node_8, node_10], area: 0}
  - {ends: [node_8, node_15], area: 0}
  - {ends: [node_9, node_10], area: 0}
  - {ends: [node_9, node_15], area: 0}
  - {ends: [node_10, node_12], area: 1}
  - {ends: [node_11, node_12], area: 1}
  - {ends: [node_11, node_13], area: 1}
  - {ends: [node_12, node_14], area: 1}
  - {ends: [node_13, node_14], area: 1}
  - {ends: [node_0, node_1], area: 2}
  - {ends: [node_0, node_2], area: 2}
  - {ends: [node_1, node_2], area: 2}
  - {ends: [node_1, node_7], area: 2}
  - {ends: [node_2, node_8], area: 2}
  - {ends: [node_3, node_4], area: 3}
  - {ends: [node_3, node_5], area: 3}
  - {ends: [node_4, node_6], area: 3}
  - {ends: [node_5, node_6], area: 3}
  - {ends: [node_5, node_9], area: 3}
  - {ends: [node_6, node_9], area: 3}
