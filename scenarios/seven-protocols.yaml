description: All seven protocols on a leaf-spine fabric, through a cut, a black hole and a failed spine
topology: leafspine2x4
protocol: [rip, ospf, eigrp, dopt, isis, bgp, babel]
profile: fast
duration: 130s
probes: [{from: leaf1, to: leaf4}]
events:
  - {at: 20s, link: [spine1, leaf1], do: down}
  - {at: 40s, link: [spine1, leaf1], do: up}
  - {at: 60s, link: [spine1, leaf1], do: blackhole}
  - {at: 80s, link: [spine1, leaf1], do: up}
  - {at: 100s, router: spine1, do: fail}
