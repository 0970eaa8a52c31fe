"""Bidirectional Forwarding Detection for one hop (RFC 5880, RFC 5881, RFC 5882).

    settings.py   intervals and modes
    packet.py     the control packet
    pacer.py      jitter, shared so that a router's sessions send together
    echo.py       one session's echoes
    session.py    one session: its state machine, timers and poll sequences
    engine.py     sessions by neighbour and discriminator; what the routing protocols see

The deliberate deviations, with their reasons, are in docs/bfd.md: "Deviations from the RFCs".
"""
