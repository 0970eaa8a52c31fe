"""A lab that runs until it is closed, and is hurt by hand. docs/lab.md and docs/api.md describe it.

planning.py  a scenario without its schedule, planned again with each event
replay.py    measures the timeline so far, as a run's is measured at its end
scratch.py   the lab's folder, which is removed however the lab ends
names.py     the lab's names, for a command that runs inside it
enter.py     runs a command inside a router
one_user.py  lets tcpdump start in an ordinary user's lab
session.py   all these around a `LabProcess`
lab.py       `routebench.Lab`: the public face of a session
server.py    holds a session for `routebench lab`
control.py   finds a server, and asks it

Deliberate deviation: the control socket is abstract. No file can go stale or be deleted, so a killed lab
blocks nothing and a running one can always be found. Each end checks the other's user instead of a mode.
"""
