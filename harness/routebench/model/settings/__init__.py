"""The settings of the protocols that routerd has no engine for, and that FRR or BIRD runs.

isis.py, bgp.py, babel.py   a section each, as routerd/sections.py describes one
externals.py                the rule that they share
"""
