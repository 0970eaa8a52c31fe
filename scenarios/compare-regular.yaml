# Study B, 4.2.3, second situation. The rate of the video call is our choice.
description: RIP, OSPF and EIGRP carry a video call while R1-R2 changes state every 30 s
topology: ds3
protocol: [rip, ospf, eigrp]
family: ipv4
link_defaults: {rate: 45Mbit}
traffic:
  - {from: R1, to: R3, rate: 2Mbit}
  - {from: R3, to: R1, rate: 2Mbit}
duration: 360s
events:
  - {at: 30s, link: [R1, R2], do: down, every: 60s, until: 330s}
  - {at: 60s, link: [R1, R2], do: up, every: 60s, until: 300s}
