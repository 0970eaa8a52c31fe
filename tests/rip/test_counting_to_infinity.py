"""The nine routers of Study B, section 2.1. The links are inferred from its tables' next hops."""

import pytest

from tests.simulation import simulate

NINE = "ABCDEFGHI"
LINKS = [["G", "H", "I"], ["C", "D", "G"], ["A", "B", "C"], ["D", "E"], ["F", "H"]]
PLAIN = {"split_horizon": False, "triggered_updates": False, "jitter": "0%", "max_paths": 1}
STUB = ["I", "hosts"]


class Study:
    """Every router sends its updates at the same moments, 30 s apart."""

    def __init__(self, links=LINKS, **switches):
        names = sorted({name for ends in links for name in ends})
        topology = {
            "routers": [*names, "hosts"],
            "links": [{"ends": STUB, "passive": True}, *({"ends": ends} for ends in links)],
        }
        scenario = {"topology": topology, "protocol": "rip", "family": "ipv4", "duration": "1h"}
        self.sim = sim = simulate(scenario | {"settings": {"rip": PLAIN | switches}})
        self.names = names
        self.prefix = str(sim.plan.links[0].ports[0].address.prefix)
        # The study has a router read I's update before the others of the same moment.
        sim.tamper = lambda sender, receiver, packet: [0.0 if sender == "I" else 0.001]
        sim.run_until(315)

    def set_stub(self, state):
        self.sim.apply({"link": STUB, "do": state})

    def cell(self, name):
        row = next((row for row in self.sim.show(name, "routes") if row["prefix"] == self.prefix), None)
        return f"{row['metric']}{''.join(self.sim.routes(name).get(self.prefix, ()))}" if row else "-"

    def rounds(self, count):
        table = []
        for _ in range(count):
            table.append(" ".join(map(self.cell, self.names)))
            self.sim.run_for(30)
        return table

    def lose_stub(self):
        """The time until no router has the route, and the highest finite metric on the way."""
        metrics = {self.cell(name).rstrip(NINE) for name in self.names}
        self.sim.after_step = lambda name: metrics.add(self.cell(name).rstrip(NINE))
        self.set_stub("down")
        took = self.sim.wait(lambda: set(map(self.cell, self.names)) == {"-"}, within=900, step=1)
        return took, max(map(int, metrics - {"-"}))


def test_table_2_1_a_new_network_spreads_a_hop_a_round():
    study = Study(split_horizon=True)
    study.set_stub("down")
    study.sim.run_for(300)
    study.set_stub("up")
    assert study.rounds(4) == [
        "- - - - - - - - 1",
        "- - - - - - 2I 2I 1",
        "- - 3G 3G - 3H 2I 2I 1",
        "4C 4C 3G 3G 4D 3H 2I 2I 1",
    ]


def test_table_2_2_counting_to_infinity():
    study = Study()
    study.set_stub("down")
    assert study.rounds(15) == [
        "4C 4C 3G 3G 4D 3H 2I 2I -",
        "4C 4C 3G 3G 4D 3H 3H 3G 3G",
        *(f"{n}C {n}C {n}G {n}G {n}D {n}H {n}H {n}G {n}G" for n in range(4, 16)),
        "- - - - - - - - -",
    ]


@pytest.mark.parametrize("poisoned_reverse", [False, True])
def test_split_horizon_prevents_the_count(poisoned_reverse):
    assert Study(split_horizon=True, poisoned_reverse=poisoned_reverse).lose_stub() == (76, 4)


def test_hold_down_prevents_the_count():
    assert Study(hold_down="180s").lose_stub() == (76, 4)


def test_hold_down_delays_a_true_recovery():
    def recovery(**switches):
        study = Study(split_horizon=True, **switches)
        study.lose_stub()
        study.set_stub("up")
        return study.sim.wait(lambda: study.cell("A") != "-", within=600, step=1)

    assert recovery() <= 90
    assert recovery(hold_down="180s") >= 180


def test_triggered_updates_spread_the_loss_before_the_next_round():
    took, highest = Study(triggered_updates=True).lose_stub()
    assert (took, highest) == (1, 4)


@pytest.mark.parametrize(("poisoned_reverse", "earliest", "latest"), [(True, 0, 30), (False, 150, 180)])
def test_poisoned_reverse_breaks_a_loop_of_two_at_the_next_update(poisoned_reverse, earliest, latest):
    """G and H lose I at the same moment, while their last updates are still on their way to each other."""
    study = Study([["G", "I"], ["H", "I"], ["G", "H"]], split_horizon=True, poisoned_reverse=poisoned_reverse)
    study.set_stub("down")
    study.sim.run_for(16)
    assert (study.cell("G"), study.cell("H")) == ("3H", "3G")
    assert earliest <= study.sim.wait(lambda: study.cell("G") != "3H", within=200, step=1) <= latest


def test_no_switch_prevents_a_loop_of_three():
    study = Study(
        [["G", "I"], ["G", "H"], ["H", "F"], ["F", "G"]], split_horizon=True, triggered_updates=True
    )
    sim = study.sim
    # F misses the bad news, and so offers H the old route.
    sim.tamper = lambda sender, receiver, packet: (
        [] if (sender, receiver) == ("G", "F") and sim.now < 331 else [0.0]
    )
    assert study.lose_stub()[1] >= 13
