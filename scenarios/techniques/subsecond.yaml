# `make subsecond` runs this and judges it.
description: Profile subsecond on mesh24, with black holes, with carrier losses, and idle
topology: mesh24
protocol: ospf
profile: subsecond
duration: 310s
quiet_window: 500ms
# One by one: 24 routers that start at once on two cores delay each other's BFD timers past the limit of a valid run.
routers:
  BACK_1: {start: 0s}
  BACK_2: {start: 0.3s}
  BACK_3: {start: 0.6s}
  BACK_4: {start: 0.9s}
  BACK_5: {start: 1.2s}
  BACK_6: {start: 1.5s}
  BACK_7: {start: 1.8s}
  BACK_8: {start: 2.1s}
  node_1: {start: 2.4s}
  node_2: {start: 2.7s}
  node_3: {start: 3s}
  node_4: {start: 3.3s}
  node_5: {start: 3.6s}
  node_6: {start: 3.9s}
  node_7: {start: 4.2s}
  node_8: {start: 4.5s}
  node_9: {start: 4.8s}
  node_10: {start: 5.1s}
  node_11: {start: 5.4s}
  node_12: {start: 5.7s}
  node_13: {start: 6s}
  node_14: {start: 6.3s}
  node_15: {start: 6.6s}
  node_16: {start: 6.9s}
sweep:
  check:
    blackhole:   # twenty links, evenly spaced through the topology's list; each is back before the next fails
      duration: 50s
      events:
        - {at: 10s, link: [BACK_1, BACK_2], do: blackhole}
        - {at: 10.5s, link: [BACK_1, BACK_2], do: up}
        - {at: 12s, link: [BACK_3, BACK_4], do: blackhole}
        - {at: 12.5s, link: [BACK_3, BACK_4], do: up}
        - {at: 14s, link: [BACK_5, BACK_6], do: blackhole}
        - {at: 14.5s, link: [BACK_5, BACK_6], do: up}
        - {at: 16s, link: [BACK_8, BACK_1], do: blackhole}
        - {at: 16.5s, link: [BACK_8, BACK_1], do: up}
        - {at: 18s, link: [BACK_2, BACK_4], do: blackhole}
        - {at: 18.5s, link: [BACK_2, BACK_4], do: up}
        - {at: 20s, link: [BACK_3, BACK_6], do: blackhole}
        - {at: 20.5s, link: [BACK_3, BACK_6], do: up}
        - {at: 22s, link: [node_1, BACK_3], do: blackhole}
        - {at: 22.5s, link: [node_1, BACK_3], do: up}
        - {at: 24s, link: [node_3, BACK_3], do: blackhole}
        - {at: 24.5s, link: [node_3, BACK_3], do: up}
        - {at: 26s, link: [node_4, BACK_3], do: blackhole}
        - {at: 26.5s, link: [node_4, BACK_3], do: up}
        - {at: 28s, link: [node_5, BACK_4], do: blackhole}
        - {at: 28.5s, link: [node_5, BACK_4], do: up}
        - {at: 30s, link: [node_6, BACK_4], do: blackhole}
        - {at: 30.5s, link: [node_6, BACK_4], do: up}
        - {at: 32s, link: [node_7, BACK_2], do: blackhole}
        - {at: 32.5s, link: [node_7, BACK_2], do: up}
        - {at: 34s, link: [node_9, BACK_6], do: blackhole}
        - {at: 34.5s, link: [node_9, BACK_6], do: up}
        - {at: 36s, link: [node_10, BACK_6], do: blackhole}
        - {at: 36.5s, link: [node_10, BACK_6], do: up}
        - {at: 38s, link: [node_11, BACK_8], do: blackhole}
        - {at: 38.5s, link: [node_11, BACK_8], do: up}
        - {at: 40s, link: [node_12, BACK_8], do: blackhole}
        - {at: 40.5s, link: [node_12, BACK_8], do: up}
        - {at: 42s, link: [node_14, BACK_5], do: blackhole}
        - {at: 42.5s, link: [node_14, BACK_5], do: up}
        - {at: 44s, link: [node_15, BACK_5], do: blackhole}
        - {at: 44.5s, link: [node_15, BACK_5], do: up}
        - {at: 46s, link: [node_16, BACK_6], do: blackhole}
        - {at: 46.5s, link: [node_16, BACK_6], do: up}
        - {at: 48s, link: [node_6, node_7], do: blackhole}
        - {at: 48.5s, link: [node_6, node_7], do: up}
    alternate:   # the link is the only shortest path between its ends, and BACK_3 is the alternate of both
      duration: 30s
      events:
        - {at: 10s, every: 2s, link: [node_1, BACK_2], do: down}
        - {at: 10.5s, every: 2s, link: [node_1, BACK_2], do: up}
      probes:
        - {from: node_1, to: BACK_2, interval: 1ms, start: 9s}
        - {from: BACK_2, to: node_1, interval: 1ms, start: 9s}
    idle:        # ten seconds to start, then five minutes
      duration: 310s
