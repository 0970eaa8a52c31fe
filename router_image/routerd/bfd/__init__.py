"""Bidirectional Forwarding Detection for one hop (RFC 5880, RFC 5881, RFC 5882).

    settings.py   intervals and modes
    packet.py     the control packet
    pacer.py      jitter, shared so that a router's sessions send together
    echo.py       one session's echoes
    session.py    one session: its state machine, timers and poll sequences
    engine.py     sessions by neighbour and discriminator; what the routing protocols see

Deliberate deviations:

- No authentication: a packet that carries it is decoded, and dropped.
- A session ends with its adjacency. It sends AdminDown three times at once, instead of for a detection time.
- A session that is down does not keep an adjacency from forming (RFC 5882 4.1).
- A router that finds that it was itself stalled gives its neighbour one more interval, once.
"""
