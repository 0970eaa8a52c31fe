description: 300 externals are flooded into a link that passes nothing for three seconds
topology: line3
routers: {r1: {externals: 300}}
profile: fast
settings: {ospf: {dead: 8s, retransmit: 250ms}}
duration: 8s
quiet_window: 500ms
events:
  - {at: 0s, link: [r1, r2], do: down}
  - {at: 2s, link: [r2, r3], do: blackhole}
  - {at: 2s, link: [r1, r2], do: up}
  - {at: 5s, link: [r2, r3], do: up}
sweep:
  technique:
    "off": {}
    retransmission pacing 66 ms: {settings.ospf.retransmit_pacing: 66ms}
    retransmission back-off: {settings.ospf.retransmit_backoff: {}}
