"""Tiny seeded scenarios that use every event, externals, stations and late starts."""

from tests.simulation import random_topology

_EXTERNALS = {
    "ipv4": ["0.0.0.0/0", "192.0.0.0/16", "192.0.2.0/24", "198.51.100.0/24"],
    "ipv6": ["::/0", "2001:db8::/32", "2001:db8:1::/48", "3fff::/20"],
}
_AFTER = {"running": ["fail", "stop", "restart"], "failed": ["recover"], "stopped": ["start", "fail"]}
_LEAVES = {"fail": "failed", "stop": "stopped"}


def _link_event(rng, link):
    one = rng.choice(link["ends"])
    return {"link": link["name"]} | rng.choice(
        [
            {"do": "down"},
            {"do": "blackhole"},
            {"do": "up"},
            {"do": "blackhole", "from": one},
            {"do": "shutdown", "end": one},
            {"do": "set", "loss": "100%"},
            {"do": "set", "loss": {one: "100%"}},
            {"do": "set", "cost": rng.randint(1, 3)},
            {"do": "set", "mtu": 1400},
            {"do": "set", "delay": "2ms"},
            *[{"do": do, "end": one} for do in ("down", "blackhole") if len(link["ends"]) > 2],
        ]
    )


def _events(rng, topology, routers, times):
    states, hurt, withdrawn = dict.fromkeys(routers, "running"), [], set()
    for at in times:
        started = [name for name, router in routers.items() if float(router.get("start", "0s")[:-1]) < at]
        announcers = [name for name in started if routers[name].get("externals")]
        draw = rng.random()
        if draw < 0.3 and started:
            name = rng.choice([name for name in started if states[name] != "running"] or started)
            do = rng.choice(_AFTER[states[name]])
            states[name] = _LEAVES.get(do, "running")
            yield {"at": at, "router": name, "do": do}
        elif draw < 0.45 and announcers:
            name = rng.choice(sorted(withdrawn) or announcers)
            yield {"at": at, "router": name, "do": "announce" if name in withdrawn else "withdraw"}
            withdrawn ^= {name}
        elif draw < 0.7 and hurt:
            link, was_set = hurt.pop()
            yield {"at": at, "link": link} | ({"do": "set", "loss": "0%"} if was_set else {"do": "up"})
        else:
            event = _link_event(rng, rng.choice(topology["links"]))
            hurt.append((event["link"], event["do"] == "set"))
            yield {"at": at} | event


def random_scenario(rng, times, duration, late=True):
    protocol = rng.choice(["ospf", "ospf", "rip", "eigrp", "dopt"])
    family = "ipv6" if protocol == "dopt" else rng.choice(["ipv4", "ipv6"])
    topology = random_topology(rng, rng.randint(3, 4), rng.randint(0, 2), (1, 3), lans=rng.random() < 0.3)
    for number, link in enumerate(topology["links"]):
        link["name"] = f"link{number}"
    routers = {name: {} for name in topology["routers"]}
    for name in rng.sample(topology["routers"], 2):
        prefixes = rng.sample(_EXTERNALS[family], rng.randint(1, 2))
        routers[name]["externals"] = [{"prefix": prefix, "metric": rng.randint(1, 3)} for prefix in prefixes]
    if late and rng.random() < 0.4:
        routers[rng.choice(topology["routers"])]["start"] = f"{rng.randint(1, duration - 5)}.25s"
    source, target = rng.sample(topology["routers"], 2)
    return {
        "topology": topology,
        "routers": routers,
        "protocol": protocol,
        "family": family,
        "profile": "fast",
        "duration": f"{duration}s",
        "probes": [{"from": source, "to": target, "interval": "200ms"}],
        "events": [each | {"at": f"{each['at']}s"} for each in _events(rng, topology, routers, times)],
    }
