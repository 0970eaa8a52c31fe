import networkx as nx
import pytest

from routebench.model.describe import check_file, list_bundled
from tests.model.helpers import ends, plan, plan_of, refusal

SIZES = {
    **{f"line{count}": (count, count - 1) for count in (2, 3, 4, 5, 9)},
    **{"pair2": (2, 2), "mesh5": (5, 8), "mesh24": (24, 49), "areas4": (16, 22), "ds3": (5, 5)},
    **{"ring6": (6, 6), "grid3x4": (12, 17), "random20": (20, 40)},
    **{"leafspine2x4": (6, 8), "fattree4": (20, 32), "fattree6": (45, 108)},
}


@pytest.mark.parametrize("name", SIZES)
def test_size(name):
    graph = nx.MultiGraph(ends(plan_of(name)))
    assert (len(graph), graph.number_of_edges()) == SIZES[name]
    assert nx.is_connected(graph)


def test_everything_bundled_is_valid_and_described():
    listed = list_bundled()
    assert ("scenario", "demo") in [entry[:2] for entry in listed]
    for kind, name, description in listed:
        assert description, name
        assert f"a valid {kind}" in check_file(name)


def test_mesh24_is_two_connected_with_or_without_its_left_half():
    found = plan_of("mesh24")
    graph = nx.Graph(ends(found))
    assert nx.is_biconnected(graph) and graph.number_of_edges() == 49
    graph.remove_nodes_from([f"BACK_{n}" for n in range(5, 9)] + [f"node_{n}" for n in range(9, 17)])
    assert nx.is_biconnected(graph) and len(graph) == 12
    assert found.routers[0].config.interfaces[1].speed == 2488.32e6
    assert all(port.egress.rate is None for port in found.port.values())


def test_ds3_has_its_best_path_over_r1_r2():
    graph = nx.Graph(ends(plan_of("ds3")))
    assert list(nx.all_shortest_paths(graph, "R1", "R3")) == [["R1", "R2", "R3"]]
    assert nx.is_biconnected(graph)


def test_a_fat_tree_has_a_path_through_each_core_between_two_pods():
    graph = nx.Graph(ends(plan_of("fattree6")))
    paths = list(nx.all_shortest_paths(graph, "edge1", "edge18"))
    assert sorted(path[2] for path in paths) == [f"core{number}" for number in range(1, 10)]
    assert len(list(nx.all_shortest_paths(graph, "edge1", "edge3"))) == 3
    assert "an even number of pods" in refusal("fattree5")
    assert "over the limit" in refusal("fattree40")


def test_a_random_graph_follows_its_seed():
    def costs(seed):
        found = plan(
            topology={"generate": "random", "routers": 20, "links": 35, "seed": seed, "costs": [2, 4]}
        )
        return ends(found), [one.cost for router in found.routers for one in router.config.interfaces[1:]]

    assert costs(1) == costs(1) != costs(2)
    assert set(costs(1)[1]) == {2, 3, 4}
