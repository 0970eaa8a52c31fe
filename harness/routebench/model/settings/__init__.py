"""The settings of the protocols that routerd has no engine for, and that FRR or BIRD runs.

isis.py, bgp.py, babel.py   a section each, as routerd/sections.py describes one
other.py                    that of any other protocol, which a described daemon runs
externals.py                the rule that they share
"""
