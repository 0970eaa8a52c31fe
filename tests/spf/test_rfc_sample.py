"""RFC 2328's sample network (Figures 2 and 6), from a model of its LSAs, for both versions."""

import pytest

from routerd.core.messages import DISCARD
from routerd.ospf.lsa_body import ExternalBody
from routerd.ospf.routing.policy import AddressRange, AreaPolicy
from tests.spf import sample
from tests.spf.domain import Domain, Link

pytestmark = pytest.mark.parametrize("version", [2, 3])


def sample_domain(version, with_areas, virtual_links=()):
    lans = {
        name: Link(dict(costs), area * with_areas, lan=True) for name, (area, costs) in sample.LANS.items()
    }
    domain = Domain(version, [*lans.values(), *(Link(dict(costs), numbered=False) for costs in sample.LINES)])
    prefixes = {name: domain.prefix_of(link) for name, link in lans.items()}
    for number, (name, (router, area, cost)) in enumerate(sample.STUBS.items(), 100):
        prefixes[name] = domain.prefix(area * with_areas, number)
        domain.stubs[router, prefixes[name]] = (area * with_areas, cost)
    for router, name, metric in sample.EXTERNALS:
        prefixes[name] = domain.prefix(210, int(name[1:]))
        domain.externals[router, prefixes[name]] = ExternalBody(prefixes[name], metric, 1)
    if with_areas:
        prefixes["N9-N11,H1"] = domain.prefix(3, 0, 16)
        domain.policies[3] = AreaPolicy(ranges=(AddressRange(prefixes["N9-N11,H1"]),))
        domain.virtual_links = [(10, 11, 2), *virtual_links]
    return domain.start(), prefixes


def table_of(node, prefixes):
    names = {str(prefix): name for name, prefix in prefixes.items()}

    def router_at(hop):
        address = hop.split("%")[0]
        return int(address.split(".")[-1]) if "." in address else int(address.split(":")[-1], 16)

    return sample.table(node.routing.show("routes"), node.routing.show("routers"), names, router_at)


def test_table_12(version):
    domain, prefixes = sample_domain(version, with_areas=False)
    assert table_of(domain.nodes[6], prefixes) == sample.TABLE_12


def test_table_13(version):
    domain, prefixes = sample_domain(version, with_areas=True)
    assert table_of(domain.nodes[4], prefixes) == sample.TABLE_13


def test_table_14(version):
    domain, prefixes = sample_domain(version, with_areas=True, virtual_links=[(3, 4, 1)])
    assert table_of(domain.nodes[4], prefixes) == sample.TABLE_13 | sample.TABLE_14


def test_tables_4_and_6(version):
    domain, prefixes = sample_domain(version, with_areas=True)
    names = {prefix: name for name, prefix in prefixes.items()} | {5: "RT5", 7: "RT7"}

    def advertised(router, into):
        summaries = domain.nodes[router].summaries
        return {
            names[to]: summary.metric
            for (area, to), summary in summaries.items()
            if area == into and not str(to).endswith("/128")
        }

    assert advertised(3, 0) == {"N1": 4, "N2": 4, "N3": 1, "N4": 2}
    assert advertised(4, 0) == {"N1": 4, "N2": 4, "N3": 1, "N4": 3}
    # Table 6 condenses Ia and Ib into one range, at the greater of their costs.
    far = ("Ia", "Ib", "N6", "N7", "N8", "N9-N11,H1", "RT5", "RT7")
    assert advertised(3, 1) == dict(zip(far, (20, 15, 16, 20, 18, 29, 14, 20), strict=True))
    assert advertised(4, 1) == dict(zip(far, (27, 22, 15, 19, 18, 36, 8, 14), strict=True))
    assert domain.nodes[11].fib()[prefixes["N9-N11,H1"]] == (DISCARD,)


def test_figure_17_a_transit_area_gives_a_better_path_than_its_virtual_link(version):
    inside = [Link({1: 1, 2: 1}, 1), Link({2: 1, 4: 1}, 1), Link({1: 1, 3: 1}, 1), Link({3: 1, 5: 1}, 1)]
    n1 = Link({4: 100, 5: 20}, lan=True)
    domain = Domain(version, [*inside, n1], virtual_links=[(1, 4, 1)]).start()
    row = domain.nodes[1].rows()[domain.prefix_of(n1)]
    assert (row["type"], row["area"], row["metric"]) == ("intra-area", "0.0.0.0", 22)
    assert domain.nodes[1].next_routers(domain.prefix_of(n1)) == [3]
    assert domain.nodes[1].virtual_paths == {(1, 4): (2, inside[0].number, domain.address(inside[1], 4))}
