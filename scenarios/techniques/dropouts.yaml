description: A link drops out five times for just over the dead interval, and then for good
topology: ring4
profile: fast
settings: {ospf: {hello: 150ms}}
duration: 12s
quiet_window: 500ms
events:
  - {at: 2s, every: 1.5s, until: 9.5s, link: [r1, r2], do: blackhole}
  - {at: 2.7s, every: 1.5s, until: 9s, link: [r1, r2], do: up}
sweep:
  technique:
    "off": {}
    dynamic hello: {settings.ospf.dynamic_hello: {}}
