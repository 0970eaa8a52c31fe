format: 1
description: A triangle, with a LAN to a fourth router
routers: {a: {}, b: {priority: 5}, São Paulo: {}, d: {start: 500ms}}
link_defaults: {speed: 100Mbit}
links:
  - {ends: [a, b], name: main, rate: 10Mbit, cost: 2, queue: {length: 50, unit: packets}}
  - {ends: [b, São Paulo], mtu: 1400}
  - {ends: [São Paulo, a], cost: {a: 3, São Paulo: 4}}
  - {ends: [b, São Paulo, d]}
