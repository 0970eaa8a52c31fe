# Study B, 4.2.3, first situation. The rate of the video call is our choice.
description: RIP, OSPF and EIGRP carry a video call while R1-R2 fails at irregular times
topology: ds3
protocol: [rip, ospf, eigrp]
family: ipv4
link_defaults: {rate: 45Mbit}
traffic:
  - {from: R1, to: R3, rate: 2Mbit}
  - {from: R3, to: R1, rate: 2Mbit}
duration: 900s
events:
  - {at: 240s, link: [R1, R2], do: down}
  - {at: 420s, link: [R1, R2], do: up}
  - {at: 520s, link: [R1, R2], do: down}
  - {at: 580s, link: [R1, R2], do: up}
  - {at: 610s, link: [R1, R2], do: down}
  - {at: 620s, link: [R1, R2], do: up}
  - {at: 625s, link: [R1, R2], do: down}
  - {at: 626s, link: [R1, R2], do: up}
  - {at: 726s, link: [R1, R2], do: down}
  - {at: 826s, link: [R1, R2], do: up}
