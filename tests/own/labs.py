"""Small labs with their own files. Their timers are short, so that they settle in seconds."""

import textwrap

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario

DAEMONS = "zebra=yes\nospfd=yes\nbgpd=no\n"


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return folder / next(iter(files))


def as_written(source, *overrides):
    [plan] = plan_runs(load_scenario(source, ["own_configs=true", *overrides]))
    return plan


def frr_ospf(addresses, extra=""):
    blocks = (
        f"interface {name}\n ip address {address}\n ip ospf area 0\n"
        f" {'!' if name == 'lo' else 'ip ospf network point-to-point'}\n"
        " ip ospf hello-interval 1\n ip ospf dead-interval 3\n"
        for name, address in addresses.items()
    )
    return (
        "".join(blocks) + "router ospf\n timers throttle lsa all 0\n timers lsa min-arrival 0\nexit\n" + extra
    )


def pair(folder, conf="router ospf\n", node="", **files):
    """A router and a host. `node` are further keys of the router, on one line."""
    lab = f"""
        name: pair
        topology:
          nodes:
            r1: {{kind: linux, {node or "binds: ['r1.conf:/etc/frr/frr.conf']"}}}
            pc: {{kind: linux, exec: [ip addr add 10.0.0.2/24 dev eth1]}}
          links:
            - endpoints: ["r1:eth1", "pc:eth1"]
    """
    return write_files(folder / "lab", {"pair.clab.yml": lab, "r1.conf": conf, **files})


def bgp_leaf(number):
    return f"""
        frr defaults datacenter
        interface eth3
         ip address 192.168.{number}.1/24
         ipv6 address 2001:db8:{number}::1/64
        router bgp 6500{number}
         bgp router-id 10.0.0.{number}
         timers bgp 1 3
         neighbor eth1 interface remote-as external
         neighbor eth2 interface remote-as external
         address-family ipv4 unicast
          redistribute connected
         address-family ipv6 unicast
          redistribute connected
          neighbor eth1 activate
          neighbor eth2 activate
    """


def bgp_triangle(folder):
    """Unnumbered BGP in both families, from a bound folder, a bound file and a startup-config."""
    lab = """
        name: triangle
        topology:
          defaults: {kind: linux}
          nodes:
            a: {binds: ["a:/etc/frr"]}
            b: {binds: ["../common/b.conf:/etc/frr/frr.conf:ro"]}
            c: {kind: frr, startup-config: c.cfg}
            pa:
              exec:
                - ip addr add 192.168.1.2/24 dev eth1
                - ip -6 addr add 2001:db8:1::2/64 dev eth1
                - ip route replace 0/0 via 192.168.1.1
                - ip -6 route add default via 2001:db8:1::1
            pb:
              exec:
                - sh -c 'ifconfig eth1 192.168.2.2 netmask 255.255.255.0 && route add default gw 192.168.2.1'
                - ifconfig eth1 inet6 add 2001:db8:2::2/64
                - route -A inet6 add default gw 2001:db8:2::1
          links:
            - endpoints: ["a:eth1", "b:eth1"]
            - endpoints: ["a:eth2", "c:eth1"]
            - endpoints: ["b:eth2", "c:eth2"]
            - endpoints: ["pa:eth1", "a:eth3"]
            - endpoints: ["pb:eth1", "b:eth3"]
            - {type: dummy, endpoint: {node: c, interface: eth3}}
    """
    files = {"lab/triangle.clab.yml": lab, "lab/a/frr.conf": bgp_leaf(1), "lab/a/daemons": "bgpd=yes\n"}
    return write_files(folder, files | {"common/b.conf": bgp_leaf(2), "lab/c.cfg": bgp_leaf(3)})


def kathara_line(folder):
    """A host, FRR with a file for each daemon, a static router, and a host."""
    return write_files(
        folder,
        {
            "lab.conf": """
                LAB_DESCRIPTION="a line"  # of four
                pc1[0]=A
                r1[0]="A"
                r1[1]=B
                r1[2]=STUB
                r1[image]="kathara/frr"
                r2[0]=B/02:00:00:00:0b:02
                r2[1]=C
                r2[sysctl]="net.ipv4.conf.all.ignore_routes_with_linkdown=1"
                pc2[0]=C
            """,
            "pc1.startup": "ip address add 10.0.1.2/24 dev eth0\nip route add default via 10.0.1.1\n",
            "r1.startup": "ip a a 10.0.1.1/24 dev eth0\nip a a 10.0.9.1/24 dev eth2\nsystemctl start frr\n",
            "r1/etc/frr/zebra.conf": "interface eth1\n ip address 10.0.2.1/24\n",
            "r1/etc/frr/staticd.conf": "ip route 10.0.3.0/24 10.0.2.2\n",
            "r2.startup": """
                ifconfig eth0 10.0.2.2/24 up
                ifconfig eth1 10.0.3.1/24 up
                route add -net 10.0.0.0 netmask 255.255.0.0 gw 10.0.2.1
            """,
            "pc2.startup": "ip addr add 10.0.3.2/24 dev eth0\nip route add default via 10.0.3.1 dev eth0\n",
        },
    )


def mixed_ring(folder):
    """FRR and BIRD with their own files, and a built-in router."""
    return write_files(
        folder,
        {
            "mixed.yaml": """
                duration: 30s
                quiet_window: 3s
                settings: {ospf: {hello: 1s, dead: 3s}}
                profile: fast
                topology:
                  routers:
                    f: {config: f/frr.conf}
                    b: {config: b/bird.conf, setup: [ip address add 10.9.0.2/32 dev lo]}
                    ours:
                  links:
                    - {ends: [f, b], interfaces: {f: tob, b: tof}, addresses: {b: 10.9.1.2/24}}
                    - {ends: [f, ours], interfaces: {f: toours}, addresses: {ours: 10.9.2.2/24}}
                    - ends: [b, ours]
            """,
            "f/frr.conf": frr_ospf({"lo": "10.9.0.1/32", "tob": "10.9.1.1/24", "toours": "10.9.2.1/24"}),
            "b/bird.conf": """
                router id 10.9.0.2;
                protocol device {}
                protocol kernel { ipv4 { export all; }; }
                include "parts/*.conf";
            """,
            "b/parts/ospf.conf": """
                protocol ospf v2 { area 0 {
                  interface "lo" { stub; };
                  interface "tof", "eth*" { type ptp; hello 1; dead 3; };
                }; }
            """,
        },
    )
