"""What the kernel backends share. A backend supplies only the hosts; docs/backends.md has the picture.

In the harness:
    client      starts a lab's process and talks to it: `execute`, `LabProcess`, `abort_all`
    require     what a plan needs of the machine; `probes` tries each kernel feature
In the lab's process:
    process     its namespaces, its lifeline, and the loop that answers the client
    lab         the lab itself: up, events, the schedule, down
    hosts       what a backend supplies
    wiring      interfaces, addresses, neighbours; `sysctls` and `shaping` (rates and queues) belong to it
    fabric      what lies between the routers: carrier, loss, black holes, failed routers
    delay       a detour for a delayed port, through netem or the relay
    traffic     flows and probes, into the timeline; `pacing` says how closely they must keep time
    supervisor  each daemon's life
    observer    route changes and the lab's own acts, in order, into the timeline
    tables      one kernel's forwarding table, replayed from its messages
    samples     CPU, memory and control traffic
    health      the limits past which a run is invalid
In processes of their own:
    timestamper     reads the clock as each netlink message arrives
    capture     writes the pcap files
    awake       keeps the cores from halting
    sender      the stations' packets; `receiver` finds the gaps in them
    relay       holds frames back, where the kernel has no netem
Beneath them: `system` (calls that Python lacks), `rtnl` and `nft` (netlink requests),
`tap` (a packet socket), `child`, `clock`, `pipe`.

Deliberate deviation: set-up packs its netlink by hand. pyroute2 takes longer to import and to build a
24-router lab than the whole lab may, and its tbf stops at 32-bit rates, which a speed-up passes.
"""

from routebench.kernel.client import LabProcess, abort_all, execute

__all__ = ["LabProcess", "abort_all", "execute"]
