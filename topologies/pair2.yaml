description: Two routers, two parallel links
routers: [r1, r2]
links:
  - {ends: [r1, r2], name: upper}
  - {ends: [r1, r2], name: lower}
