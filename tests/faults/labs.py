"""One small lab with a LAN, a way round it and two exits, and each kind of fault in it."""

EXTERNAL = "2001:db8:e::/64"
TOPOLOGY = {
    "routers": {"a": {"externals": [EXTERNAL]}, "b": {}, "c": {}},
    "links": [{"ends": ["a", "b", "c"], "name": "lan"}, {"ends": ["a", "c"], "cost": 10, "name": "spare"}],
}
TRIANGLE = {
    "routers": {"a": {}, "b": {}, "c": {}},
    "links": [{"ends": ["a", "b"]}, {"ends": ["b", "c"]}, {"ends": ["a", "c"]}],
}


def exits(prefix):
    """a is b's nearer exit, and c its other."""
    announcer = {"externals": [prefix]}
    links = [{"ends": ["a", "b"]}, {"ends": ["b", "c"], "cost": 5}]
    return {"routers": {"a": announcer, "b": {}, "c": announcer}, "links": links}
