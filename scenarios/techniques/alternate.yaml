description: A link of a triangle loses carrier five times, and SPF waits 50 ms
topology: ring3
profile: fast
settings: {ospf: {spf: {schedule: hold, delay: 50ms, hold: 50ms}}}
duration: 7s
quiet_window: 200ms
events:
  - {at: 2s, every: 1s, link: [r1, r2], do: down}
  - {at: 2.3s, every: 1s, link: [r1, r2], do: up}
probes:
  - {from: r1, to: r2, interval: 1ms, start: 1s}
sweep:
  technique:
    "off": {}
    loop-free alternates: {settings.ospf.spf.lfa: true}
