description: A link of a triangle loses carrier five times, and tables of 800 routes are rewritten
topology:
  routers: {r1: {}, r2: {externals: 800}, r3: {}, r4: {start: 1.5s}}   # r4's loopback is the newest route
  links:
    - {ends: [r1, r2]}
    - {ends: [r2, r3]}
    - {ends: [r3, r1]}
    - {ends: [r2, r4]}
profile: fast
settings: {fib: {update: rewrite}}
duration: 8s
quiet_window: 200ms
events:
  - {at: 3s, every: 1s, link: [r1, r2], do: down}
  - {at: 3.5s, every: 1s, link: [r1, r2], do: up}
sweep:
  technique:
    "off": {}
    loopbacks first: {settings.fib.loopbacks_first: true}
