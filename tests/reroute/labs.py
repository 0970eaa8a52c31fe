"""Scenarios in which the computation is a second away, so that whatever changes at once is the repair."""

# draft-atlas-ip-local-protect-uturn-03, Figure 1.
UTURN = "S-E:5 E-D:5 S-N1:5 N1-R1:10 R1-D:10"
# draft-bryant-ipfrr-tunnels-02, Figure 5; and the same with the cost that calls for directed forwarding.
TUNNEL = "S-E E-S1 S1-Z Z-Y Y-X X-W W-S"
DIRECTED = TUNNEL.replace("Y-X", "Y-X:4")


def topology(links):
    parsed = [(text.partition(":")[0].split("-"), int(text.partition(":")[2] or 1)) for text in links.split()]
    return {
        "routers": list(dict.fromkeys(name for ends, _ in parsed for name in ends)),
        "links": [{"ends": ends, "cost": cost} for ends, cost in parsed],
    }


def scenario(network, repair, family="ipv4", spf=None, **more):
    slow = {"schedule": "hold", "delay": "1s", "hold": "10ms", "repair": repair}
    return {
        "topology": topology(network) if isinstance(network, str) and "-" in network else network,
        "profile": "fast",
        "family": family,
        "duration": "12s",
        "quiet_window": "1s",
        "settings": {"ospf": {"spf": slow | (spf or {})}},
    } | more


def cut(network, repair, link, pair, family="ipv4", spf=None):
    """The link loses carrier at 7 s, under a probe each millisecond."""
    probes = [{"from": pair[0], "to": pair[1], "interval": "1ms", "start": "6.8s", "stop": "8.5s"}]
    return scenario(
        network, repair, family, spf, events=[{"at": "7s", "link": link, "do": "down"}], probes=probes
    )
