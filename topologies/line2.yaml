description: 2 routers in a line
routers: [r1, r2]
links:
  - {ends: [r1, r2]}
