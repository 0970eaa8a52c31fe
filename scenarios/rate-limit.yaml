# Study A, 4.5 and 5.5. Where each station sends to, the packet size and the queue are our choice.
description: Start-up on slow links while each router's station offers 100 Mbit/s
topology: mesh5
protocol: [ospf, eigrp, dopt]
duration: 1200s
router_defaults: {start: 10s, station_speed: 100Mbit}
routers: {last: {start: 20s}}
link_defaults: {network: broadcast, queue: {length: 100, unit: packets}}
traffic:
  - {from: all, to: farthest, rate: 100Mbit, size: 1500}
sweep:
  topology: [line2, line3, line4, line5, mesh5]
  link_defaults.rate: [100Mbit, 10Mbit, 4Mbit, 2Mbit, 1Mbit, 512kbit, 256kbit, 128kbit]
