# `make subsecond` runs this and judges it.
description: Profile subsecond on mesh24, with black holes, with carrier losses, and idle
topology: mesh24
protocol: ospf
profile: subsecond
duration: 316s
quiet_window: 500ms
# One by one: on two cores, 24 routers that start at once would hold each other up.
routers:
  BACK_1: {start: 0s}
  BACK_2: {start: 0.6s}
  BACK_3: {start: 1.2s}
  BACK_4: {start: 1.8s}
  BACK_5: {start: 2.4s}
  BACK_6: {start: 3s}
  BACK_7: {start: 3.6s}
  BACK_8: {start: 4.2s}
  node_1: {start: 4.8s}
  node_2: {start: 5.4s}
  node_3: {start: 6s}
  node_4: {start: 6.6s}
  node_5: {start: 7.2s}
  node_6: {start: 7.8s}
  node_7: {start: 8.4s}
  node_8: {start: 9s}
  node_9: {start: 9.6s}
  node_10: {start: 10.2s}
  node_11: {start: 10.8s}
  node_12: {start: 11.4s}
  node_13: {start: 12s}
  node_14: {start: 12.6s}
  node_15: {start: 13.2s}
  node_16: {start: 13.8s}
sweep:
  check:
    blackhole:   # twenty links, evenly spaced through the topology's list; each is back before the next fails
      duration: 56s
      events:
        - {at: 16s, link: [BACK_1, BACK_2], do: blackhole}
        - {at: 16.5s, link: [BACK_1, BACK_2], do: up}
        - {at: 18s, link: [BACK_3, BACK_4], do: blackhole}
        - {at: 18.5s, link: [BACK_3, BACK_4], do: up}
        - {at: 20s, link: [BACK_5, BACK_6], do: blackhole}
        - {at: 20.5s, link: [BACK_5, BACK_6], do: up}
        - {at: 22s, link: [BACK_8, BACK_1], do: blackhole}
        - {at: 22.5s, link: [BACK_8, BACK_1], do: up}
        - {at: 24s, link: [BACK_2, BACK_4], do: blackhole}
        - {at: 24.5s, link: [BACK_2, BACK_4], do: up}
        - {at: 26s, link: [BACK_3, BACK_6], do: blackhole}
        - {at: 26.5s, link: [BACK_3, BACK_6], do: up}
        - {at: 28s, link: [node_1, BACK_3], do: blackhole}
        - {at: 28.5s, link: [node_1, BACK_3], do: up}
        - {at: 30s, link: [node_3, BACK_3], do: blackhole}
        - {at: 30.5s, link: [node_3, BACK_3], do: up}
        - {at: 32s, link: [node_4, BACK_3], do: blackhole}
        - {at: 32.5s, link: [node_4, BACK_3], do: up}
        - {at: 34s, link: [node_5, BACK_4], do: blackhole}
        - {at: 34.5s, link: [node_5, BACK_4], do: up}
        - {at: 36s, link: [node_6, BACK_4], do: blackhole}
        - {at: 36.5s, link: [node_6, BACK_4], do: up}
        - {at: 38s, link: [node_7, BACK_2], do: blackhole}
        - {at: 38.5s, link: [node_7, BACK_2], do: up}
        - {at: 40s, link: [node_9, BACK_6], do: blackhole}
        - {at: 40.5s, link: [node_9, BACK_6], do: up}
        - {at: 42s, link: [node_10, BACK_6], do: blackhole}
        - {at: 42.5s, link: [node_10, BACK_6], do: up}
        - {at: 44s, link: [node_11, BACK_8], do: blackhole}
        - {at: 44.5s, link: [node_11, BACK_8], do: up}
        - {at: 46s, link: [node_12, BACK_8], do: blackhole}
        - {at: 46.5s, link: [node_12, BACK_8], do: up}
        - {at: 48s, link: [node_14, BACK_5], do: blackhole}
        - {at: 48.5s, link: [node_14, BACK_5], do: up}
        - {at: 50s, link: [node_15, BACK_5], do: blackhole}
        - {at: 50.5s, link: [node_15, BACK_5], do: up}
        - {at: 52s, link: [node_16, BACK_6], do: blackhole}
        - {at: 52.5s, link: [node_16, BACK_6], do: up}
        - {at: 54s, link: [node_6, node_7], do: blackhole}
        - {at: 54.5s, link: [node_6, node_7], do: up}
    alternate:   # the link is the only shortest path between its ends, and BACK_3 is the alternate of both
      duration: 36s
      events:
        - {at: 16s, every: 2s, link: [node_1, BACK_2], do: down}
        - {at: 16.5s, every: 2s, link: [node_1, BACK_2], do: up}
      probes:
        - {from: node_1, to: BACK_2, interval: 1ms, start: 15s}
        - {from: BACK_2, to: node_1, interval: 1ms, start: 15s}
    idle:        # 16 s to start, then five minutes
      duration: 316s
