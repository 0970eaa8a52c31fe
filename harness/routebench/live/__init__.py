"""A lab that runs until it is closed, and is hurt by hand. docs/lab.md and docs/api.md describe it.

    planning    a scenario without its schedule, planned again with each event
    gauge       replays the timeline so far, as a run's is replayed at its end
    scratch     the lab's folder, which goes however the lab ends
    enter       runs a command inside a router; `one_user` lets tcpdump start in an ordinary user's lab
    session     all these around a `LabProcess`
    lab         `routebench.Lab`: the public face of a session
    server      holds a session for `routebench lab`
    control     finds a server, and asks it

Deliberate deviation: the control socket is abstract. No file can go stale or be deleted, so a killed lab
blocks nothing and a running one can always be found. Each end checks the other's user instead of a mode.
"""
