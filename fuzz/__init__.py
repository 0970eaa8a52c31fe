"""Fuzz targets. Each takes bytes, and raises if routebench misbehaves on them. docs/testing.md has more.

targets.py    every target by name, with its seed inputs
codecs.py     one packet through a codec
engines.py    a script of damage, played against running routers
labs.py       the small labs that those routers run in
edits.py      changes to a packet, with lengths and checksums mended afterwards
capture.py    a capture file through `routebench decode`
netlink.py    a datagram through the rtnetlink parsers
__main__.py   runs a target under atheris; tests/fuzz runs them on seeded inputs
"""
