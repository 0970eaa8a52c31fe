description: 3.2 Mbit/s in 256 streams, over two paths of equal cost whose second links carry 3 and 1 Mbit/s
topology:
  routers: [a, wide, thin, z]
  links:
    - {ends: [a, wide]}
    - {ends: [a, thin]}
    - {ends: [wide, z], rate: 3Mbit}
    - {ends: [thin, z], rate: 1Mbit}
link_defaults: {cost: 1, control_priority: true}
profile: fast
# The draft samples every 15 s, and so takes 60 times as long.
settings: {ospf: {multipath_interval: 250ms}}
duration: 60s
traffic:
  - {from: a, to: z, rate: 3.2Mbit, size: 400, streams: 256, start: 2s}
sweep:
  technique:
    "off": {}
    optimized multipath: {settings.ospf.multipath: optimized}
