"""Bidirectional Forwarding Detection for one hop (RFC 5880, RFC 5881, RFC 5882).

    settings.py   intervals and modes
    packet.py     control and echo packets
    session.py    one session: its state machine, timers, poll sequences and echoes
    engine.py     sessions by neighbour and discriminator; what the routing protocols see

Deliberate deviations:

- No authentication: a packet that carries it is decoded, and dropped.
- A change of state is sent at once, without waiting for the next periodic packet.
- In demand mode, the path is verified by echoes, or else by a poll sequence every `demand_poll`.
"""
