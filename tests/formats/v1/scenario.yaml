format: 1
name: stored
description: A scenario of format 1
topology: square.yaml
protocol: [eigrp]
family: ipv6
profile: fast
settings: {eigrp: {hello: 500ms, hold: 2s}}
duration: 8s
quiet_window: 1s
seed: 7
traffic:
  - {from: a, to: d, rate: 100kbit, size: 1000, pattern: poisson, streams: 2}
probes:
  - {from: a, to: b, interval: 20ms}
events:
  - {at: 2.5s, link: main, do: blackhole}
  - {at: 6s, link: [a, b], do: up}
sweep: {settings.eigrp.hold: [1s, 2s]}
expect: {convergence_s: "< 3"}
