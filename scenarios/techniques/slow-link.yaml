description: A router joins with 1,500 externals, which are flooded into a 400 kbit/s link with a queue of 20
topology:
  routers: {r1: {externals: 1500}, r2: {}, r3: {}}
  links:
    - {ends: [r1, r2]}
    - {ends: [r2, r3], rate: 400k, queue: {length: 20}, settings: {ospf: {hello: 125ms}}}
profile: fast
settings: {ospf: {retransmit: 250ms}}
duration: 9s
quiet_window: 1s
events:
  - {at: 0s, link: [r1, r2], do: down}
  - {at: 2s, link: [r1, r2], do: up}
sweep:
  technique:
    "off": {}
    flood pacing 33 ms: {settings.ospf.flood_pacing: 33ms}
    congestion water marks: {settings.ospf.congestion: {}}
    any packet is a sign of life: {settings.ospf.any_packet_is_alive: true}
