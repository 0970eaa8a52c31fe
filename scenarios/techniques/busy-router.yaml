description: A hub joins five neighbours at once, each with 600 externals
topology:
  routers: [hub, r1, r2, r3, r4, r5]
  links:
    - {ends: [hub, r1]}
    - {ends: [hub, r2]}
    - {ends: [hub, r3]}
    - {ends: [hub, r4]}
    - {ends: [hub, r5]}
router_defaults: {externals: 600}
routers: {hub: {externals: 0, start: 1s}}
profile: fast
settings: {ospf: {hello: 100ms, dead: 4s}}
duration: 6s
quiet_window: 1s
sweep:
  technique:
    "off": {}
    hellos and acknowledgements first: {settings.ospf.prioritize_hellos: true}
    one adjacency at a time: {settings.ospf.max_forming: 1}
