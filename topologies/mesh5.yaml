# Study A gives only the size of its largest network. The shape is our choice, and so is the hub: r5,
# which is also the router that starts last.
description: Five routers, eight links; a ring of four and a hub
routers: [r1, r2, r3, r4, r5]
links:
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
  - {ends: [r3, r4]}
  - {ends: [r4, r1]}
  - {ends: [r1, r5]}
  - {ends: [r2, r5]}
  - {ends: [r3, r5]}
  - {ends: [r4, r5]}
