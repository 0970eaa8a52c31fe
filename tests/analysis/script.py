"""Timelines written by hand, with answers that can be worked out on paper."""

import json

from routebench.analysis.replay import measure


class Script:
    """`links` are strings of one-letter router names: "ab", or "abc" for a LAN."""

    def __init__(
        self, path, links, duration=100, quiet_window=5, noisy=False, starts=None, flows=(), disorder_s=0
    ):
        self.path, self.links, self.duration = path / "timeline.jsonl", links, duration
        self.names = sorted(set("".join(links)))
        self.loopbacks = {name: f"10.0.0.{number}/32" for number, name in enumerate(self.names, 1)}
        self.records = []
        self.add(
            0,
            "begin",
            format=1,
            duration=duration,
            quiet_window=quiet_window,
            disorder_s=disorder_s,
            noisy=noisy,
            routers=self.loopbacks,
            starts=dict.fromkeys(self.names, 0) | (starts or {}),
            links=[{"label": ends, "ends": dict.fromkeys(ends, "eth0")} for ends in links],
            flows=list(flows),
        )
        for name in self.names:
            if name not in (starts or {}):
                self.add(0, "router", router=name, state="running")

    def add(self, t, kind, **fields):
        self.records.append({"t": t, "kind": kind, **fields})

    def route(self, t, router, destination, next_hops):
        via = [[self._link_between(router, far), far] for far in next_hops]
        self.add(t, "route", router=router, prefix=self.loopbacks.get(destination, destination), via=via)

    def routes(self, t, text):
        """ "ac:b" routes a to c through b; "ac:" withdraws that."""
        for word in text.split():
            self.route(t, word[0], word[1], word[3:])

    def _link_between(self, one, other):
        return next(number for number, ends in enumerate(self.links) if one in ends and other in ends)

    def link(self, t, ends, state, at=None):
        self.add(t, "event", at=t if at is None else at, event=state, target=ends)
        self.add(t, "link", link=self.links.index(ends), state=state)

    def router(self, t, name, state):
        self.add(t, "event", at=t, event=state, target=name)
        self.add(t, "router", router=name, state=state)

    def note(self, t, router, name, **fields):
        self.add(t, "note", router=router, name=name, fields=fields)

    def write(self, end=True):
        records = self.records + [{"t": self.duration, "kind": "end"}] * end
        self.path.write_text("".join(json.dumps(record) + "\n" for record in records))
        return self.path

    def measure(self, end=True):
        return measure(self.write(end))


def triangle(path, **options):
    script = Script(path, ["ab", "bc", "ac"], **options)
    script.routes(1, "ab:b ac:c ba:a")
    script.routes(2, "bc:c ca:a cb:b")
    return script
