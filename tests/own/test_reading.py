"""What a lab's files become, and what is said of the rest."""

import json
import re
from pathlib import Path

import pytest

from routebench.model.describe import check_file
from routebench.model.timeline_header import timeline_header
from routerd.core.address import format_address
from tests.model.helpers import ends, names, plan_of, refusal
from tests.own.labs import as_written, bgp_triangle, frr_ospf, kathara_line, mixed_ring, pair, write_files

OWN = "own_configs=true"


def addresses(node):
    return [f"{interface} {address}" for interface, address in node.own.addresses()]


def after(tmp_path, *commands):
    """The router, and the lab's warnings."""
    plan = as_written(
        pair(tmp_path, node=f"binds: ['r1.conf:/etc/frr/frr.conf'], exec: {json.dumps(commands)}")
    )
    return plan.router["r1"], plan.warnings


def test_a_containerlab_lab_keeps_its_names_addresses_and_hosts(tmp_path):
    plan = as_written(bgp_triangle(tmp_path))
    assert (plan.protocol, plan.impl, plan.family, plan.warnings) == ("own", "frr", "ipv4", ())
    assert (names(plan), [host.name for host in plan.hosts]) == (["a", "b", "c"], ["pa", "pb"])
    assert [port.name for port in plan.router["a"].ports] == ["eth1", "eth2", "eth3"]
    assert addresses(plan.router["pb"]) == ["eth1 192.168.2.2/24", "eth1 2001:db8:2::2/64"]
    assert {router.own.daemons for router in plan.routers} == {("zebra", "staticd", "bgpd")}
    assert timeline_header(plan)["addresses"]["c"] == [("192.168.3.1/24", None), ("2001:db8:3::1/64", None)]
    assert plan.router["a"].own.hold_s == 3


@pytest.mark.parametrize("lab", [bgp_triangle, kathara_line])
def test_without_the_flag_the_run_says_that_the_configurations_go_unused(tmp_path, lab):
    plan = plan_of(lab(tmp_path))
    assert plan.protocol == "ospf" and not plan.hosts
    assert re.search("NOT used.*--own-configs", plan.warnings[0])


def test_a_kathara_lab_is_read_for_its_shape(tmp_path):
    text = 'LAB_DESCRIPTION="three"\nra[0]=A\nra[1]=B\nrb[0]=A\nrb[1]=C\nrc[0]=B\nrc[1]=C\n'
    plan = plan_of(write_files(tmp_path, {"lab.conf": text}))
    assert (ends(plan), plan.warnings) == ([["ra", "rb"], ["ra", "rc"], ["rb", "rc"]], ())
    assert "lab.conf:2: cannot read" in refusal(write_files(tmp_path, {"lab.conf": "a[0]=A\nb[0] A\n"}))


def test_a_kathara_lab_as_written(tmp_path):
    plan = as_written(kathara_line(tmp_path))
    assert ([router.own.program for router in plan.routers], plan.warnings) == (["frr", "static"], ())
    assert addresses(plan.router["r1"]) == ["eth2 10.0.9.1/24", "eth0 10.0.1.1/24", "eth1 10.0.2.1/24"]
    assert format_address(plan.router["r2"].ports[0].link_local) == "fe80::ff:fe00:b02"
    assert [str(route.prefix) for route in plan.router["r2"].own.routes] == ["10.0.0.0/16"]


def test_our_own_form_mixes_with_built_in_routers(tmp_path):
    plan = plan_of(mixed_ring(tmp_path))
    assert (plan.protocol, plan.impl, plan.family) == ("own", "bird+builtin+frr", "ipv4")
    assert addresses(plan.router["b"]) == ["lo 10.9.0.2/32", "tof 10.9.1.2/24", "eth1 10.1.2.1/24"]
    assert [str(port.address) for port in plan.router["ours"].ports] == ["10.9.2.2/24", "10.1.2.2/24"]
    assert "ours needs one too" in refusal(tmp_path / "mixed.yaml", "topology.links.1.addresses={}")
    assert "not bgp, babel or dopt" in refusal(tmp_path / "mixed.yaml", "protocol=dopt")
    assert "set this there" in refusal(tmp_path / "mixed.yaml", "routers.f.priority=3")
    assert "needs a kernel" in refusal(tmp_path / "mixed.yaml", backend="sim")
    event = "events=[{at: 9s, link: [f, b], do: set, cost: 5}]"
    assert "b runs neither" in refusal(tmp_path / "mixed.yaml", event)


def test_built_in_routers_take_written_addresses_and_names():
    link = {
        "ends": ["a", "b"],
        "addresses": {"a": "192.0.2.1/30", "b": "192.0.2.2/30"},
        "interfaces": {"a": "up"},
    }
    plan = plan_of({"routers": ["a", "b"], "links": [link]})
    assert (plan.protocol, plan.family) == ("ospf", "ipv4")
    assert [(port.name, str(port.address)) for port in plan.links[0].ports] == [
        ("up", "192.0.2.1/30"),
        ("eth0", "192.0.2.2/30"),
    ]


def test_the_flag_needs_a_lab_with_configurations():
    assert "brings no configurations" in refusal("line3", OWN)


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        (["ip a a 10.0.0.1/24 brd + dev eth1"], ["eth1 10.0.0.1/24"]),
        (["/sbin/ifconfig eth1 10.0.0.1", "ifconfig eth1 172.16.0.1 up"], ["eth1 172.16.0.1/16"]),
        (["ifconfig lo:1 1.1.1.1 netmask 255.255.255.255"], ["lo 1.1.1.1/32"]),
        (["ip addr add 10.0.0.1/24 dev eth1", "ip addr flush dev eth1"], []),
        (["ip addr add 10.0.0.1/24 dev eth1", "ip link set dev eth1 down"], []),
        (["ip link add d0 type dummy", "ip addr add 1.1.1.1 dev d0", "ip l s d0 up"], ["d0 1.1.1.1/32"]),
        (["bash -c 'sleep 1; ip addr add 10.0.0.1/24 dev eth1 2>/dev/null || true'"], ["eth1 10.0.0.1/24"]),
        (["vtysh -c 'conf t' -c 'interface lo' -c 'ip address 2.2.2.2/32' -c end -c wr"], ["lo 2.2.2.2/32"]),
    ],
    ids=lambda value: " ".join(value)[:40],
)
def test_commands_give_addresses(tmp_path, commands, expected):
    router, warnings = after(tmp_path, *commands)
    assert (addresses(router), warnings) == (expected, ())


@pytest.mark.parametrize(
    "command",
    [
        "ip addr add 10.0.0.300/24 dev eth1",
        "ip addr add 10.0.0.1/24 dev eth0",
        "ip addr add 10.0.0.1/24 dev eth1 valid_lft 5",
        "ip route add 10.0.0.0/8 via 10.0.0.2 mtu 900",
        "ip route add",
        "sh -c 'if false; then ip addr add 10.0.0.1/24 dev eth1; fi'",
        "sh -c 'test -e x || ip addr add 10.0.0.1/24 dev eth1'",
        "sh -c 'unused() { ip addr add 10.0.0.1/24 dev eth1; }'",
        "sh -c 'ip addr add $(cat x) dev eth1'",
        "sh -c 'ip addr",
        "iptables -A FORWARD -j DROP",
        "sysctl -w kernel.hostname=1",
        "sysctl -w net/ipv4/../../vm/swappiness=1",
        "sysctl -w net.netfilter.nf_hooks_lwtunnel=1",
    ],
)
def test_a_command_that_is_not_followed_is_reported_with_its_line(tmp_path, command):
    router, warnings = after(tmp_path, command)
    assert (addresses(router), router.own.routes, router.own.sysctls) == ([], [], [])
    assert warnings and all("pair.clab.yml:4: left out" in warning for warning in warnings)


def test_a_bound_script_is_read_line_by_line(tmp_path):
    script = """
        #!/bin/sh
        ip addr add 10.0.0.1/24 \\
           dev eth1   # the host's
        cat > /tmp/later <<END
        ip addr add 10.6.6.6/24 dev eth1
        END
        for i in 1 2; do
          ip addr add 10.7.7.7/24 dev eth1
        done
        echo 0 > /proc/sys/net/ipv4/ip_forward
    """
    node = "binds: ['r1.conf:/etc/frr/frr.conf', 'go.sh:/go.sh'], exec: [bash /go.sh]"
    plan = as_written(pair(tmp_path, node=node, **{"go.sh": script}))
    assert addresses(plan.router["r1"]) == ["eth1 10.0.0.1/24"]
    assert timeline_header(plan)["forwarding"] == {"r1": ["ipv6"], "pc": []}
    assert {*re.findall(r"go\.sh:(\d+)", " ".join(plan.warnings))} == {"4", "7", "8"}


@pytest.mark.parametrize(
    ("conf", "node", "reason"),
    [
        ("vrf red\n", "", "r1.conf:1: r1 needs VRFs"),
        ("!\nmpls ldp\nrouter ospf\n", "", "r1.conf:2: r1 needs MPLS"),
        ("router bgp 1\n address-family l2vpn evpn\n", "", "r1.conf:2: r1 needs EVPN"),
        ("", "exec: [ip link add link eth1 name v10 type vlan id 10]", "r1 needs VLAN interfaces"),
        ("", "exec: [ip tunnel add t mode gre remote 10.0.0.2]", "r1 needs GRE tunnels"),
        ("", "exec: [ip rule add from 10.0.0.2 table 5]", "r1 needs policy routing"),
        ("", "image: 'osrg/gobgp'", "r1 needs the image osrg/gobgp"),
        ("", "binds: ['gone.conf:/etc/frr/frr.conf']", "/etc/frr/frr.conf is missing"),
        ("", "binds: ['gone:/etc/frr']", "/etc/frr is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_run_is_refused_by_name(tmp_path, conf, node, reason):
    assert reason in refusal(pair(tmp_path, conf, node), OWN)


def test_another_vendors_node_is_refused_unless_it_is_a_sidecar(tmp_path):
    lab = pair(tmp_path)
    text = lab.read_text().replace("  links:", "    srl: {kind: nokia_srlinux}\n  links:")
    lab.write_text(text)
    assert "left out: the node srl" in as_written(lab).warnings[0]
    lab.write_text(text + '    - endpoints: ["r1:eth2", "srl:e1-1"]\n')
    assert "srl needs an image of the kind nokia_srlinux" in refusal(lab, OWN)


def test_daemons_decides_what_runs_and_the_rest_is_reported(tmp_path):
    node = "binds: ['r1.conf:/etc/frr/frr.conf', 'daemons:/etc/frr/daemons']"
    lab = pair(tmp_path, "router ospf\nrouter bgp 1\n", node, daemons="ospfd=yes\nbgpd=no\nldpd=yes\n")
    plan = as_written(lab)
    assert plan.router["r1"].own.daemons == ("zebra", "staticd", "ospfd")
    assert "daemons:3: left out: ldpd" in plan.warnings[0]
    assert "r1.conf:2: left out: the configuration of bgpd" in plan.warnings[1]


def test_a_changed_file_is_another_run(tmp_path):
    before = as_written(pair(tmp_path, "router ospf\n")).resolved
    assert as_written(pair(tmp_path, "! a remark\nrouter ospf\n")).resolved == before
    assert as_written(pair(tmp_path, "router ospf\n maximum-paths 1\n")).resolved != before


def test_the_manuals_examples_are_valid(tmp_path):
    page = (Path(__file__).parents[2] / "docs/own-labs.md").read_text(encoding="utf-8")
    scenario, topology = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    lab = bgp_triangle(tmp_path)
    renamed = {"pc1": "pa", "pc2": "pb", "r1": "a", "r2": "b", "lab.clab.yml": str(lab)}
    files = {
        "s.yaml": re.sub("|".join(renamed), lambda match: renamed[match[0]], scenario),
        "t.yaml": topology,
        "r1/frr.conf": frr_ospf({}),
        "r2/bird.conf": "protocol device {}",
    }
    write_files(tmp_path, files)
    assert "warning" not in check_file(tmp_path / "s.yaml") + check_file(tmp_path / "t.yaml")


@pytest.mark.parametrize("test", ["[ -f /x ]", "test -e /x", "grep -q r9 /etc/hostname", "true || false"])
def test_a_command_behind_a_test_is_left_out(tmp_path, test):
    script = f"sh -c '{test} && ip a a 10.7.0.1/24 dev eth1 && exit; ip a a 10.8.0.1/24 dev eth1'"
    router, warnings = after(tmp_path, script)
    assert addresses(router) == ["eth1 10.8.0.1/24"] and any("condition" in each for each in warnings)


def test_a_flush_keeps_to_its_family(tmp_path):
    added = ("ip a a 10.7.0.1/24 dev eth1", "ip a a fd00::1/64 dev eth1")
    assert addresses(after(tmp_path, *added, "ip -4 addr flush dev eth1")[0]) == ["eth1 fd00::1/64"]


def test_frr_s_shortened_words_and_a_removed_address(tmp_path):
    lines = ["conf t", "int eth1", "ip addr 10.7.0.1/24", "ip add 10.8.0.1/24", "no ip address 10.7.0.1/24"]
    router, _ = after(tmp_path, "vtysh " + " ".join(f"-c '{line}'" for line in lines))
    assert addresses(router) == ["eth1 10.8.0.1/24"]
    assert any("configure terminal" in each for each in after(tmp_path, "vtysh -c 'router rip'")[1])


def test_bird_reads_the_file_that_its_command_names(tmp_path):
    node = "binds: ['.:/etc/bird'], exec: [bird -c /etc/bird/r1.conf]"
    lab = pair(tmp_path, "protocol rip {}", node, **{"bird.conf": "protocol babel {}"})
    assert as_written(lab).router["r1"].own.protocols == ("rip",)


def star(folder, **configurations):
    """The first router has a link to each of the others, and the last has a host."""
    hub, *others = configurations
    topology = {
        "routers": {name: {"config": f"{name}.conf"} for name in configurations} | {"pc": {"host": True}},
        "links": [{"ends": ends} for ends in [*([hub, name] for name in others), [others[-1], "pc"]]],
    }
    files = {f"{name}.conf": text for name, text in configurations.items()}
    return as_written(write_files(folder, {"lab.yaml": json.dumps(topology), **files}))


FAST = "interface eth0\n ip ospf dead-interval 3\nrouter ospf\n network 0.0.0.0/0 area 0\n"


def test_one_fast_link_does_not_shorten_the_wait_for_the_others(tmp_path):
    assert timeline_header(star(tmp_path, a=FAST, b=FAST))["hold_s"] == 3
    header = timeline_header(star(tmp_path, a=FAST, b=FAST, c=FAST))  # a's eth1 has the default
    assert (header["hold_s"], header["forming_s"]) == (40, 60)


@pytest.mark.parametrize(
    ("text", "hold_s"),
    [
        ("interface eth0\n isis hello-interval 10\nrouter isis 1\n", 100),
        ("protocol bgp x { hold time 9; }\nprotocol bgp y { }", 240),
        ("template bgp t { hold time 9; }\nprotocol bgp y from t { }", 9),
        ('protocol ospf { area 0 { interface "eth0" { dead 3; }; interface "eth1"; }; }', 40),
        ('protocol ospf { area 0 { interface "eth0" { hello 2; }; interface "lo" { stub; }; }; }', 8),
    ],
)
def test_a_default_timer_stands_where_none_is_written(tmp_path, text, hold_s):
    assert star(tmp_path, a=text, b=text).router["a"].own.hold_s == hold_s


@pytest.mark.parametrize(
    ("numbers", "spines"), [("1223", ["b", "c"]), ("1234", []), ("2223", []), ("1232", ["b"])]
)
def test_only_a_router_that_shares_its_as_from_afar_is_a_spine(tmp_path, numbers, spines):
    texts = {name: f"router bgp {number}\n" for name, number in zip("abcd", numbers, strict=True)}
    assert timeline_header(star(tmp_path, **texts))["spines"] == spines


def test_the_digest_skips_the_secrets_and_nothing_else(tmp_path):
    def read(secret, cost):
        keys = f"key chain k\n key 1\n  key-string {secret}\npassword ospf\n"
        text = f"{keys}interface eth1\n ip rip authentication string {secret}2\n ip ospf cost {cost}\n"
        plan = as_written(pair(tmp_path, text))
        assert plan.router["r1"].own.secrets == {secret, f"{secret}2", "ospf"}
        return plan.resolved["own_nodes"]["r1"]["digest"]

    assert read("one", 10) == read("two", 10) != read("one", 100)
