"""RIPv2 (RFC 2453) and RIPng (RFC 2080), on one core.

    settings.py   timers, switches and keys
    packet.py     both wire formats
    auth.py       simple, MD5 and HMAC-SHA authentication (RFC 2082, RFC 4822)
    interface.py  what is sent on one interface, and the checks on what arrives there
    neighbor.py   who has been heard, for BFD, replay protection and `show neighbors`
    route.py      the table: next hops, timeout, hold-down, garbage collection
    engine.py     requests, responses, periodic and triggered updates

Deliberate deviations:

- A route keeps all its equal-cost next hops, each with its own timeout.
- RIPv1 is decoded, but never sent or accepted (RFC 2453 5.1, with both switches at "RIP-2").
- Requests are answered only for a requester on the link.
- An HMAC key longer than its digest is used as plain HMAC would, as real routers do. RFC 4822 2.5 (1) would
  hash it first; that form is accepted too.
- An interface that comes up sends the whole table at once, as well as its request.
"""
