description: 3 routers in a line
routers: [r1, r2, r3]
links:
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
