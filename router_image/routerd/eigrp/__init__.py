"""EIGRP (RFC 7868), for IPv4 and IPv6.

settings.py        what can be configured
packet.py          the wire format
authentication.py  MD5 and HMAC-SHA-256
metric.py          vector metrics and the composite, classic and wide
neighbor.py        one adjacency: its queue, round-trip time and conditional receive
interface.py       one link: hellos, neighbour discovery and the handshake
transport.py       reliable delivery and pacing on one link
route.py           one destination: its paths, feasible distance and state
dual.py            the state machine
composer.py        what each neighbour is told: split horizon, poison reverse, stubs
engine.py          joins them, and answers `show`

The deliberate deviations, with their reasons, are in docs/eigrp.md: "Deviations from RFC 7868".
"""
