description: A link of a ring is black-holed, under EIGRP and under RIP
topology: ring4
profile: fast
duration: 24s
quiet_window: 1s
events:
  - {at: 7s, link: [r1, r2], do: blackhole}
sweep:
  technique:
    EIGRP, off: {protocol: eigrp}
    EIGRP, BFD 100 ms: {protocol: eigrp, settings.bfd: {interval: 100ms}}
    RIP, off: {protocol: rip}
    RIP, BFD 100 ms: {protocol: rip, settings.bfd: {interval: 100ms}}
