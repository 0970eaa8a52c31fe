description: From D to B, a quick thin path for delay and a slow wide one for throughput; each fails in turn
topology:
  routers: [A, B, C, D, E]
  links:
    # 1.5 Mbit/s and 295 ms in all. The costs are milliseconds, and 100 Mbit/s over the rate.
    - {ends: [D, C], rate: 1.5Mbit, delay: 275ms, tos_cost: {delay: 275, throughput: 67}}
    - {ends: [C, A], rate: 1.5Mbit, delay: 10ms, tos_cost: {delay: 10, throughput: 67}}
    - {ends: [A, B], rate: 1.5Mbit, delay: 10ms, tos_cost: {delay: 10, throughput: 67}}
    # 64 kbit/s and 20 ms.
    - {ends: [D, E], rate: 64kbit, delay: 10ms, tos_cost: {delay: 10, throughput: 1562}}
    - {ends: [E, B], rate: 64kbit, delay: 10ms, tos_cost: {delay: 10, throughput: 1562}}
family: ipv4
profile: fast
duration: 34s
events:
  - {at: 10s, link: [E, B], do: down}
  - {at: 14s, link: [E, B], do: up}
  - {at: 22s, link: [A, B], do: down}
  - {at: 26s, link: [A, B], do: up}
probes:
  - {from: D, to: B, tos: delay, interval: 50ms, start: 6s}
  - {from: D, to: B, tos: throughput, interval: 50ms, start: 6s}
