"""Bounds on input, well above real use. Past one, the refusal is quick and names it."""

YAML_BYTES = 1_000_000
GRAPH_BYTES = 8_000_000
FILES_A_NODE = 200  # that one node of a lab as written reads
NESTING = 32
VALUES = 250_000  # in one file, with aliases spelled out
ENTRIES = 20_000  # in one list
NAME_LENGTH = 255
ROUTERS = 2_000
LINKS = 10_000
PORTS = 2 * LINKS
LAN_ENDS = 250
EXTERNALS = 100_000  # in the whole lab
EVENTS = 20_000  # with `every` spelled out
FLOWS = 4_000
RUNS = 20_000
SWEPT_PARTS = 500_000  # points x the largest's routers and ports; or its events, flows and externals
DURATION = 30 * 86400.0
SPEEDUP = 1000.0
