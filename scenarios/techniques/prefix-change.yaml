description: A network with no OSPF on it goes and comes five times, beside 1,000 other routes
topology:
  routers: {r1: {externals: 1000}, r2: {}, r3: {}}
  links:
    - {ends: [r1, r2]}
    - {ends: [r2, r3]}
    - {ends: [r2, r3], name: passive, passive: true}
profile: fast
settings: {ospf: {spf: {incremental: false, partial: false}}}
duration: 6s
quiet_window: 200ms
events:
  - {at: 3s, every: 600ms, link: passive, do: down}
  - {at: 3.3s, every: 600ms, link: passive, do: up}
sweep:
  technique:
    "off": {}
    partial computation: {settings.ospf.spf.partial: true}
