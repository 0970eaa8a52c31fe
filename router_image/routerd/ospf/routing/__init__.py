"""OSPF's route computation, for both versions: RFC 2328 16 and 12.4.3, RFC 5340 4.8.

    routing.py     `Routing`, all that the engine calls
    policy.py      what the engine says of its areas, and what it is told in return
    settings.py    `settings.ospf.spf`
    schedule.py    when a computation runs
    graph.py       an area's routers and networks, kept up to date as LSAs change
    offers.py      who advertises which destination
    hops.py        sets of next hops as bit masks, and this router's own links
    tree.py        the shortest-path tree: built whole, or repaired
    area.py        one area's graph, offers and tree
    table.py       the routing table, one destination at a time
    summaries.py   address ranges, and what a border router advertises
    alternates.py  repairs: when they are looked for, and which is used
      search.py      each route's repairs; loop-free alternates (RFC 5286)
      remote.py      U-turns and tunnels (RFC 7490)
      assistance.py  the routes kept ready for other routers' U-turns and tunnels
      coverage.py    the share that each method protects
    local_delay.py keeps repairs in use while the others converge (RFC 8333)
    show.py        the table as rows

The deliberate deviations, with their reasons, are in docs/ospf-routing.md: "Deviations from the RFCs".
"""
