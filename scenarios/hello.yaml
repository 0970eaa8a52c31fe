# Study B, 4.2.1, first part. It watches node_1: routebench report DIR --router node_1
description: Fast against normal hellos, while a backbone router fails silently and recovers
topology: mesh24
protocol: ospf
family: ipv4
duration: 360s
settings: {ospf: {spf: {schedule: periodic, interval: 1s}}}
events:
  - {at: 100s, router: BACK_3, do: fail}
  - {at: 200s, router: BACK_3, do: recover}
  - {at: 300s, router: BACK_3, do: fail}
  - {at: 320s, router: BACK_3, do: recover}
sweep:
  settings.ospf.hello: [1s, 10s]   # the dead interval is four hellos
