"""dopt: distance-vector routing that rides on data, in an IPv6 Destination Options header.

    settings.py   timers, limits and the two modes
    packet.py     the header of each mode
    arq.py        reliable delivery: one update at a time (`thesis`), or a window of them
    neighbor.py   sessions, liveness and measured loss
    interface.py  discovery, the header that data carries, and the router's own packets
    route.py      route selection, with the feasibility condition
    engine.py     joins them

docs/dopt.md is the specification. Mode `thesis` follows C. Adomnicai's thesis (Galati, 2012), chapter 5; its
deviation is stated there, under "What the thesis left open".
"""
