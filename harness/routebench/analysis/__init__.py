"""From a record to metrics, and from metrics to statistics. Pure functions.

metrics.py       the table of metrics
replay.py        measures a timeline, in one pass, with:
  forwarding.py    the judge: whether the tables deliver, from:
    network.py         the true state of links, ports and routers
    destinations.py    what the network offers
    routing_tables.py  every table, and the longest match in it
    steering.py        through repair tunnels and routes by incoming link
    paths.py           from where one destination is reached
  settling.py      which pairs count in a lab with its own configuration
    policy.py          those that BGP leaves without a route while a fault lasts
  pairs.py         outage, loops, and the pairs of routers behind them
  activity.py      activities over the whole run
  attribution.py   which event owns each change, and whether it has finished, from:
    convergence.py     what follows one event
    overlap.py         whose each loss is, where events overlap
    progress.py        signs that more is to come
    detours.py         paths that the protocol's costs do not give
    chance.py          adjacencies that flap by chance
    timers.py          how long each step may take
  packets.py       what the probes and flows saw, and whether the tables explain it
  usage.py         what the routers spent and said
history.py       a run over time, for the report
evidence.py      who noticed each event, and what changed last, for `explain`
one_router.py    a run as one router saw it
never.py         what never worked ranks worst
statistics.py    each cell of a sweep
compare.py       what changed between two result folders
  noise.py         how far apart the timers alone can put two runs
  permutation.py   what chance explains
expectations.py  a scenario's `expect`
published.py     a study's published figures beside ours
"""
