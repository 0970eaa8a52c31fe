# Study A, 5.4. It times the last router's adjacency, which is `adjacency_s` here.
description: The last router joins a running network, on idle links with no limit
topology: mesh5
protocol: [rip, ospf, eigrp, dopt]
duration: 120s
router_defaults: {start: 10s}
routers: {last: {start: 20s}}
link_defaults: {network: broadcast}
sweep:
  topology: [line2, line3, line4, line5, mesh5]
