description: 5 routers in a line
routers: [r1, r2, r3, r4, r5]
links:
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
  - {ends: [r3, r4]}
  - {ends: [r4, r5]}
