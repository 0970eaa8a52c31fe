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
    lsa.py             an LSA's header, checksum and age, and which of two instances is newer
    lsa_body.py        what each type of LSA says, in one form for both versions
    lsa_v2.py          those bodies on the wire, in OSPFv2
    lsa_v3.py          and in OSPFv3
    database.py        the link-state database
    tos.py             a further table of routes for each type of service
    multipath/         optimized multipath: weights by the links' load
    routing/           routes from the database

The deliberate deviations, with their reasons, are in docs/ospf.md: "Deviations from the RFCs".
"""
