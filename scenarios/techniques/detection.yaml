description: A link of a ring is black-holed, twice
topology: ring4
profile: fast
duration: 15s
quiet_window: 500ms
events:
  - {at: 3s, every: 7s, link: [r1, r2], do: blackhole}
  - {at: 7.5s, link: [r1, r2], do: up}
sweep:
  technique:
    "off": {}
    hello 50 ms: {settings.ospf.hello: 50ms}
    BFD 50 ms: {settings.bfd: {interval: 50ms}}
    BFD echo: {settings.bfd: {interval: 50ms, echo: true}}
    BFD demand: {settings.bfd: {interval: 50ms, demand: true}}
