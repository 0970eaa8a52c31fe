description: All four protocols through a link failure and its recovery, on a ring of four
topology: ring4
protocol: [rip, ospf, eigrp, dopt]
profile: fast
duration: 12s
quiet_window: 1s
events:
  - {at: 4.5s, link: [r1, r2], do: down}
  - {at: 8.5s, link: [r1, r2], do: up}
