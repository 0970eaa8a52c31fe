# Study A, 4.4. The packet size and the queue are our choice.
description: Two routers, one or two links of 10 Mbit/s, and up to 40 Mbit/s offered
topology: line2
protocol: [rip, ospf, eigrp, dopt]
duration: 1200s
link_defaults: {network: broadcast, rate: 10Mbit, queue: {length: 100, unit: packets}}
traffic:
  - {from: r1, to: r2, rate: 40Mbit, size: 1500, streams: 64}
sweep:
  topology: [line2, pair2]
  traffic.0.rate: [10Mbit, 15Mbit, 20Mbit, 30Mbit, 40Mbit]
