description: The hub of a wheel fails silently, and its five neighbours notice one by one
topology:
  routers: [hub, r1, r2, r3, r4, r5]
  links:
    - {ends: [hub, r1], settings: {ospf: {dead: 1.0s}}}
    - {ends: [hub, r2], settings: {ospf: {dead: 1.1s}}}
    - {ends: [hub, r3], settings: {ospf: {dead: 1.2s}}}
    - {ends: [hub, r4], settings: {ospf: {dead: 1.3s}}}
    - {ends: [hub, r5], settings: {ospf: {dead: 1.4s}}}
    - {ends: [r1, r2], cost: 3}
    - {ends: [r2, r3], cost: 3}
    - {ends: [r3, r4], cost: 3}
    - {ends: [r4, r5], cost: 3}
    - {ends: [r5, r1], cost: 3}
profile: fast
settings: {ospf: {hello: 250ms}}
duration: 22s
quiet_window: 1s
events:   # late enough for every back-off to have forgotten the start
  - {at: 13s, router: hub, do: fail}
sweep:
  technique:
    "off": {}
    SPF periodic: {settings.ospf.spf.schedule: periodic}
    SPF fixed hold: {settings.ospf.spf.schedule: hold}
    SPF exponential: {settings.ospf.spf.schedule: exponential}
    SPF rapid runs: {settings.ospf.spf.schedule: rapid}
    SPF RFC 8405: {settings.ospf.spf.schedule: rfc8405}
    LSA correlation: {settings.ospf.spf.schedule: correlation}
