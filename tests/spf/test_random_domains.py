from random import Random

import pytest

from routerd.core.messages import MalformedPacket
from routerd.ospf.lsa import checksum_of, parse_lsa
from routerd.ospf.routing.settings import Settings
from tests.spf.domain import change_at_random, random_domain
from tests.spf.oracle import Oracle
from tests.support import seeds

FAST = Settings(schedule="immediate", lfa=True, lfa_delay=0)


@pytest.mark.parametrize("seed", seeds(8, 300))
def test_routes_equal_an_independent_computation(seed):
    rng = Random(seed)
    domain = random_domain(rng, 2 + seed % 2, areas=rng.choice((0, 2, 3))).start()
    for _ in range(10):
        oracle = Oracle(domain)
        for router, node in domain.nodes.items():
            assert node.fib() == oracle.fib(router)
            costs = {prefix: row["metric"] for prefix, row in node.rows().items() if "area" in row["type"]}
            assert costs == {
                p: cost for p, (area, cost, _) in oracle.internal(router).items() if area is not None
            }
        for _ in range(rng.randint(1, 3)):
            change_at_random(rng, domain)
        domain.settle()


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_incremental_and_partial_equal_full_after_every_change(seed):
    """100 changes a seed. LSAs come in any order and in any batches, so half-made states are compared too."""
    rng = Random(seed)
    domain = random_domain(rng, 2 + seed % 2, areas=(0, 2, 2)[seed % 3], virtual_links=seed % 4 > 1).start()
    router = max(domain.routers, key=lambda each: (len(domain.areas_of(each)), rng.random()))
    quick, full = domain.fresh(router, FAST), domain.fresh(router)
    domain.nodes[router] = quick
    for _ in range(100):
        change_at_random(rng, domain)
        news = domain.originate()
        rng.shuffle(news)
        for node in domain.nodes.values():
            if node is not quick:
                node.sense_all()
                for item in news:
                    node.hear(*item)
                node.run_for(0)
        for position, item in enumerate([None, *news]):
            compute = rng.random() < 0.5 or position == len(news)
            for node in (quick, full):
                if item:
                    node.hear(*item)
                else:
                    node.sense_all()
            if compute:
                quick.run_for(1)
                full.routing.compute()
                assert quick.results() == full.results()
    domain.settle()
    assert quick.results() == domain.fresh(router).results()
    assert {"incremental", "partial"} <= {note["kind"] for note in quick.notes("spf")}
    assert {note["kind"] for note in full.notes("spf")} == {"full"}


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_mutated_lsas_never_break_the_computation_and_leave_no_trace(seed):
    rng = Random(seed)
    domain = random_domain(rng, 2 + seed % 2, virtual_links=True).start()
    schedule = rng.choice(("immediate", "correlation"))
    node = domain.fresh(domain.routers[0], Settings(schedule=schedule, lfa=True, lfa_delay=0))
    genuine = [(area, lsa) for (area, _), lsa in domain.flooded.items() if area in (None, *node.policies)]
    accepted = []
    for _ in range(500):
        area, lsa = rng.choice(genuine)
        data = bytearray(lsa.data)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(2, len(data))] = rng.choice((0, 1, 2, 3, 4, 255, rng.randrange(256)))
        data[16:18] = checksum_of(bytes(data)).to_bytes(2)
        try:
            accepted.append((area, parse_lsa(domain.version, bytes(data), 0)))
        except MalformedPacket:
            continue
        node.hear(*accepted[-1])
        node.run_for(rng.choice((0, 0.001, 1)))
    assert len(accepted) > 200
    node.results()
    for area, lsa in accepted:
        node.hear(area, lsa.at_max_age(0))
    for item in genuine:
        node.hear(*item)
    node.run_for(60)
    assert node.results() == domain.fresh(node.id).results()
