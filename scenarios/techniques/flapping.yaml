description: A link of a ring loses carrier ten times in six seconds, and then stays up
topology: ring5
profile: fast
duration: 40s
quiet_window: 1s
events:   # late enough for every back-off to have forgotten the start
  - {at: 16s, every: 600ms, until: 21.5s, link: [r1, r2], do: down}
  - {at: 16.3s, every: 600ms, until: 21.8s, link: [r1, r2], do: up}
sweep:
  technique:
    "off": {}
    dampening: {settings.dampening: {}}
    LSA throttle: {settings.ospf.lsa_throttle: {start: 10ms, hold: 100ms, max: 5s}}
    MinLSArrival 1 s: {settings.ospf.min_ls_arrival: 1s}
    SPF periodic: {settings.ospf.spf.schedule: periodic}
    SPF fixed hold: {settings.ospf.spf.schedule: hold}
    SPF exponential: {settings.ospf.spf.schedule: exponential}
    SPF rapid runs: {settings.ospf.spf.schedule: rapid}
    SPF RFC 8405: {settings.ospf.spf.schedule: rfc8405}
