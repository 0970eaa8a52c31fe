"""From a record to metrics, and from metrics to statistics. Pure functions.

metrics.py       the table of metrics
replay.py        measures a timeline, in one pass, with:
  forwarding.py    the judge: whether the tables deliver
  activity.py      activities and outages over the whole run
  convergence.py   what follows each event
  pairs.py         which pairs of routers lost delivery, and for how long
  usage.py         what the routers spent and said, and what the traffic saw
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
