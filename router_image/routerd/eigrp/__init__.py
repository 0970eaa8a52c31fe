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

Deliberate deviations (docs/eigrp.md has the whole list, with reasons):
- A query also goes out of the successor's interface, poisoned, unless the successor asked first.
- A neighbour that ties with the best path but fails the feasibility condition starts a computation.
- An active route keeps forwarding through a successor that is no farther than it was.
- The wide TLVs follow Cisco's routers where they differ from the RFC's drawings.
- Two faults of FRR's eigrpd are tolerated: reused sequence numbers, and misread poison.
- Graceful restart, summaries, K6 and topologies other than the base are not built.
"""
