description: 1 Mbit/s from D to B, where the fewest hops carry 64 kbit/s; a spare link fails, to show the work
topology:
  routers: [A, B, C, D, E]
  links:
    - {ends: [D, C], rate: 1.5Mbit, delay: 275ms}
    - {ends: [C, A], rate: 1.5Mbit, delay: 10ms}
    - {ends: [A, B], rate: 1.5Mbit, delay: 10ms}
    - {ends: [D, E], rate: 64kbit, delay: 10ms}
    - {ends: [E, B], rate: 64kbit, delay: 10ms}
    - {ends: [A, E], rate: 64kbit, delay: 10ms}
link_defaults: {cost: 1, control_priority: true}
family: ipv4
profile: fast
duration: 16s
events:
  - {at: 7s, link: [A, E], do: down}
traffic:
  - {from: D, to: B, rate: 1Mbit, tos: throughput, start: 5s}
sweep:
  technique:
    "off": {}
    a table for each type of service:
      link_defaults.tos_cost: {delay: 10, throughput: 67}
      topology.links.0.tos_cost: {delay: 275}
      topology.links.3.tos_cost: {throughput: 1562}
      topology.links.4.tos_cost: {throughput: 1562}
      topology.links.5.tos_cost: {throughput: 1562}
