"""Optimized multipath (draft-ietf-ospf-omp-02): traffic is moved, slowly, to the less loaded paths.

    balancer.py  `Balancer`, all that the engine calls
    load.py      a link's load and loss: measuring them, when to flood them, and their LSA
    paths.py     the whole paths to a destination, with those that cost a little more than the best
    shares.py    each path's share of the traffic, and how it moves

Section numbers are the draft's. Its times are multiples of its 15 s between samples, and are counted in
samples here. The deliberate deviations are in docs/multipath.md: "Deviations from the specifications".
"""
