description: Figure 1 of the U-turn draft. S-E loses carrier, and SPF waits 1 s
topology:
  routers: [S, E, D, N1, R1]
  links:
    - {ends: [S, E], cost: 5}
    - {ends: [E, D], cost: 5}
    - {ends: [S, N1], cost: 5}
    - {ends: [N1, R1], cost: 10}
    - {ends: [R1, D], cost: 10}
profile: fast
settings: {ospf: {spf: {schedule: hold, delay: 1s, hold: 50ms}}}
duration: 9s
quiet_window: 1.5s
events:
  - {at: 6s, link: [S, E], do: down}
probes:
  - {from: S, to: D, interval: 1ms, start: 5s}
sweep:
  technique:
    loop-free alternates: {settings.ospf.spf.repair: lfa}
    U-turns: {settings.ospf.spf.repair: uturn}
