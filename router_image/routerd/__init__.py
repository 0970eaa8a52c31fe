"""routerd, a routing daemon. Its command and configuration file are public; its modules are private.

core/        time, timers, interfaces, routes, settings and the engine interface
rip/ ospf/ eigrp/ dopt/ bfd/    one engine each; no I/O and no clock
router.py    one node's engines, joined; the only object that a driver touches
configfile.py  parses a configuration, from TOML or JSON, and writes one
sections.py  finds an engine and its settings by name
linux/       the driver for a real kernel
"""
