"""RIPv2 (RFC 2453) and RIPng (RFC 2080), on one core.

    settings.py   timers, switches and keys
    packet.py     both wire formats
    auth.py       simple, MD5 and HMAC-SHA authentication (RFC 2082, RFC 4822)
    interface.py  what is sent on one interface, and the checks on what arrives there
    neighbor.py   who has been heard, for BFD, replay protection and `show neighbors`
    route.py      the table: next hops, timeout, hold-down, garbage collection
    engine.py     requests, responses, periodic and triggered updates

The deliberate deviations, with their reasons, are in docs/rip.md: "Deviations from the RFCs".
"""
