# Does dopt still win when OSPF and EIGRP get what an operator would give them?
# dopt's and EIGRP's dead time is 15 s; dopt sends 20 hellos in it on an idle link.
description: dopt against OSPF and EIGRP under loss and overload, on equal terms
topology: line2
protocol: [ospf, eigrp, dopt]
duration: 1200s
link_defaults: {rate: 1Mbit, queue: {length: 100, unit: packets}}
traffic:
  - {from: r1, to: r2, rate: 500kbit, size: 1500}
sweep:
  harm:
    loss: {link_defaults.loss: 40%}
    overload: {traffic.0.rate: 4Mbit}
    both: {link_defaults.loss: 40%, traffic.0.rate: 4Mbit}
    black hole: {duration: 160s, events: [{at: 100s, link: [r1, r2], do: blackhole}]}
  terms:
    defaults: {}
    equal detection: {settings.ospf: {hello: 3.75s, dead: 15s}}
    equal hellos: {settings.ospf: {hello: 750ms, dead: 15s}, settings.eigrp: {hello: 750ms}}
    control_priority: {link_defaults.control_priority: true}
    both remedies:
      link_defaults.control_priority: true
      settings.ospf: {hello: 750ms, dead: 15s}
      settings.eigrp: {hello: 750ms}
