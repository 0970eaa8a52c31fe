"""What the kernel backends share. A backend hands over only its hosts; docs/backends.md has the picture.

In the harness:
    client.py      starts a lab's process and talks to it: `execute`, `LabProcess`, `abort_all`
    require.py     what a plan needs of the machine
    features.py    tries each kernel feature
In the lab's process:
    process.py     its namespaces, its end with the harness, and the loop that answers the client
    lab.py         the lab itself: up, events, the schedule, down
    hosts.py       what a backend supplies
    supervisor.py  each daemon's life
    clock.py       scenario time, and what a lab asks of its kind of clock
    health.py      the limits past which a run is invalid
    awake.py       keeps the cores from halting
    network/       interfaces, links and their faults
    observe/       route changes, costs and captures
    traffic/       flows and probes
    virtual/       the virtual clock
    sys/           system calls, netlink requests and child processes

Deliberate deviation: a lab packs its netlink by hand, not with pyroute2. docs/backends.md says where and why.
"""

from routebench.kernel.client import LabProcess, abort_all, execute

__all__ = ["LabProcess", "abort_all", "execute"]
