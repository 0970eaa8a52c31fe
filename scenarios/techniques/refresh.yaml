description: An idle border router refreshes summaries that it made at different times, every 30 s
topology:
  routers: {r1: {}, border: {}, r2: {start: 2s}, r3: {start: 4s}, r4: {start: 6s}, r5: {start: 8s}}
  links:
    - {ends: [border, r1]}
    - {ends: [border, r2], area: 1}
    - {ends: [border, r3], area: 1}
    - {ends: [border, r4], area: 1}
    - {ends: [border, r5], area: 1}
profile: fast
settings: {ospf: {hello: 30s, refresh: 30s}}
duration: 110s
sweep:
  technique:
    "off": {}
    group pacing 10 s: {settings.ospf.group_pacing: 10s}
    DoNotAge: {settings.ospf.do_not_age: true}
