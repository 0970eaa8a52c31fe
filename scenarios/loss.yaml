# Study A, 4.3. Its links are Ethernet, so OSPF elects a designated router.
# There is no data traffic here, so dopt runs on its own packets; `rivals` adds traffic.
description: Two routers on a link that loses 0 to 40% of its packets
topology: line2
protocol: [rip, ospf, eigrp, dopt]
duration: 1200s
link_defaults: {network: broadcast}
sweep:
  link_defaults.loss: [0%, 10%, 20%, 30%, 40%]
