# Study B, 4.2.2.
description: Four OSPF areas lose two links to their border routers, under fast and normal hellos
topology: areas4
protocol: ospf
family: ipv4
duration: 1000s
events:
  - {at: 300s, link: [[node_1, node_7], [node_5, node_9]], do: down}
  - {at: 500s, link: [node_1, node_7], do: up}
  - {at: 700s, link: [node_5, node_9], do: up}
sweep:
  settings.ospf.hello: [1s, 10s]   # the dead interval is four hellos
