description: A tunnel repairs a link of a ring of six, and the neighbours of its ends compute 200 ms after them
topology: ring6
profile: fast
settings: {ospf: {spf: {schedule: hold, delay: 50ms, hold: 50ms, repair: tunnel}}}
routers:
  r3: {settings: {ospf: {spf: {delay: 250ms}}}}
  r6: {settings: {ospf: {spf: {delay: 250ms}}}}
duration: 7s
quiet_window: 1s
events:
  - {at: 4s, link: [r1, r2], do: down}
probes:
  - {from: r1, to: r2, interval: 1ms, start: 3s}
sweep:
  technique:
    "off": {settings.ospf.spf.local_delay: 0s}
    local delay 500 ms: {settings.ospf.spf.local_delay: 500ms}
