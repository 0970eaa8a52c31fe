description: dopt crosses three plain routers, with 40% loss and fourfold overload for 30 s; later one of them fails
topology: line5
protocol: dopt
profile: fast
routers: {r2: {plain: true}, r3: {plain: true}, r4: {plain: true}}
traffic: [{from: [r1, r5], to: [r1, r5], rate: 4Mbit}]
duration: 45s
quiet_window: 1s
events:
  - {at: 2s, link: [r2, r3], do: set, rate: 1Mbit}
  - {at: 2s, link: [r3, r4], do: set, loss: 40%}
  - {at: 32s, link: [[r2, r3], [r3, r4]], do: set, rate: 100Mbit, loss: 0%}
  - {at: 37s, router: r3, do: fail}
sweep:
  technique:
    own packets: {settings.dopt.riding: never}
    header on data: {settings.dopt.riding: always}
