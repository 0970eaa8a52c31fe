description: A link's cost changes eight times, which moves a few routes of 600
topology: ring5
routers: {r4: {externals: 600}}
profile: fast
settings:
  ospf: {spf: {incremental: false, partial: false}}
  fib: {update: rewrite}
duration: 7s
quiet_window: 200ms
events:   # no path to r4 crosses this link
  - {at: 3s, every: 1s, link: [r1, r2], do: set, cost: 10}
  - {at: 3.5s, every: 1s, link: [r1, r2], do: set, cost: 1}
sweep:
  technique:
    "off": {}
    incremental SPF: {settings.ospf.spf.incremental: true}
    incremental installation: {settings.fib.update: incremental}
