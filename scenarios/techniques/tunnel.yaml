description: A link of a ring of nine loses carrier, and SPF waits 1 s
topology: ring9
profile: fast
settings: {ospf: {spf: {schedule: hold, delay: 1s, hold: 50ms}}}
duration: 9s
quiet_window: 1.5s
events:
  - {at: 6s, link: [r1, r2], do: down}
probes:
  - {from: r1, to: r2, interval: 1ms, start: 5s}
sweep:
  technique:
    loop-free alternates: {settings.ospf.spf.repair: lfa}
    repair tunnels: {settings.ospf.spf.repair: tunnel}
