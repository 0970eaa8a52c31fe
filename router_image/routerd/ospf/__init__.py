"""OSPFv2 (RFC 2328) and OSPFv3 (RFC 5340) on one core.

    engine.py          `OspfEngine`: takes packets and interface changes, and joins the parts below
    settings.py        `settings.ospf`
    packet.py          the five packets; `describe` for `routebench decode`
    authentication.py  passwords, MD5 and HMAC-SHA
    area.py            an area, and the Options that this router sends in it
    interface.py       an interface or virtual link, and its state machine
    election.py        the choice of Designated Router and backup
    hello.py           the Hello protocol
    neighbor.py        a neighbour, and its state machine
    states.py          its states and events
    exchange.py        database descriptions and requests
    flooding.py        what becomes of a received or a new LSA
    transmission.py    packing, pacing, acknowledging and retransmitting LSAs
    aging.py           MaxAge, and DoNotAge LSAs that outlive their router
    topology.py        the LSAs that describe this router's links
    prefixes.py        Link State IDs for summaries and externals
    origination.py     when this router's own LSAs go out, and under which sequence number
    restart.py         graceful restart, as restarter and as helper
    lsa*.py            LSAs on the wire
    database.py        the link-state database
    routing/           routes from the database

Deliberate deviations, each explained in docs/ospf.md:
- MinLSArrival does not hold back this router's own LSAs, requested ones, or the successor of a flushed one.
- A retransmission timer sends a burst of packets, not one. A flushed LSA stays for two seconds.
- An older LSA is not answered while the newer one awaits that neighbour's acknowledgement.
- A slave follows a master's new opening at once, and repeats its description after a long silence.
- Only a newer LSA has its checksum verified. A DoNotAge LSA is purged only if its router is out of reach.
- A helper also helps a 2-Way neighbour. A restarter repeats its grace-LSAs faster than RxmtInterval.
- An NBMA neighbour counts as eligible until it is heard, and has no Attempt state.
- A point-to-point link has one neighbour. A loopback is advertised with the cost of `lo`.
- Link State IDs of prefixes that share an address are not moved as in RFC 2328 E.
- LSAs at rest are not checksummed again (CheckAge).
- Dynamic hello keeps an adjacency whose timers differ. Congestion gaps are between packets, not LSAs.
- There is no NSSA, point-to-multipoint, demand circuit, TOS routing, or OSPFv3 authentication.
"""
