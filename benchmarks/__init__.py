"""`make bench`: each piece of work beside its peer. docs/benchmarks.md gives the methods.

__main__.py         the command
figures.py          a measured row, and the table and CSV of them
runs.py             whole runs, of which only the valid count
convergence.py      mesh24: link down, link up, cold start, memory, and what the harness adds
large.py            10,000 externals; 250 routers
building.py         build and tear down, against Mininet
offline.py          the simulator, the analysis, and the route computation
baseline.py         whole commands, beside those of an earlier commit
hundred.py          100 routers: the whole command on sim, and the CPU time of a cold start
surveys.py          a survey of mesh24, simulated and on the virtual clock
virtual_clock.py    1200 s of mesh24, 250 routers and 1,000 routers, on the virtual clock
spf.py              full against incremental route computation
dopt_forwarding.py  forwarding with and without dopt's header
"""
