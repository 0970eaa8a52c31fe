# Study B, 4.2.1, second part. It watches node_1: routebench report DIR --router node_1
description: Fast against normal hellos, while a backbone router fails and recovers every 20 s
topology: mesh24
protocol: ospf
family: ipv4
duration: 330s
settings: {ospf: {spf: {schedule: periodic, interval: 1s}}}
events:
  - {at: 100s, router: BACK_3, do: fail, every: 40s, until: 260s}
  - {at: 120s, router: BACK_3, do: recover, every: 40s, until: 280s}
sweep:
  settings.ospf.hello: [1s, 10s]   # the dead interval is four hellos
