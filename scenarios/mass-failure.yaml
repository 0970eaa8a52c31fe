# Study B, 4.2.1, third part. Which routers of the left half fail first is our choice.
description: 4, 8 or 12 routers fail together and recover together, under fast hellos
topology: mesh24
protocol: ospf
family: ipv4
duration: 300s
settings: {ospf: {hello: 1s, spf: {schedule: periodic, interval: 1s}}}
events:
  - {at: 100s, router: node_9, do: fail}
  - {at: 200s, router: node_9, do: recover}
sweep:
  failing:
    "4":
      events.0.router: &four [node_9, node_10, node_11, node_12]
      events.1.router: *four
    "8":
      events.0.router: &eight [node_9, node_10, node_11, node_12, node_13, node_14, node_15, node_16]
      events.1.router: *eight
    "12":
      events.0.router: &twelve [node_9, node_10, node_11, node_12, node_13, node_14, node_15, node_16,
                                BACK_5, BACK_6, BACK_7, BACK_8]
      events.1.router: *twelve
