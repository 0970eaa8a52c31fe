"""pyroute2, which we did not write, reads the netlink requests that we pack by hand."""

import socket
from ipaddress import ip_address

import pytest
from pyroute2.netlink import rtnl as kinds
from pyroute2.netlink.nfnetlink.nftsocket import nft_chain_msg, nft_rule_msg
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from routebench.kernel.network import shaping
from routebench.kernel.sys import nft, rtnl
from routerd.core.address import InterfaceAddress

MAC = "02:00:00:00:00:07"
MAC_BYTES = bytes.fromhex(MAC.replace(":", ""))
both_families = pytest.mark.parametrize("address", ["10.0.0.1", "fd00::1"])


def read(request, kind):
    (message,) = MarshalRtnl().parse(request)
    assert message["header"]["type"] == kind
    return message


def read_as(message_class, request):
    message = message_class(request)
    message.decode()
    return message


def test_a_veth_has_both_its_ends():
    ends = rtnl.veth_end(7, "near", 1400, mac=MAC_BYTES, group=3), rtnl.veth_end(8, "far", 1300)
    near = read(rtnl.add_veth(*ends), kinds.RTM_NEWLINK)
    far = near.get_nested("IFLA_LINKINFO", "IFLA_INFO_DATA", "VETH_INFO_PEER")
    assert near.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND") == "veth"
    assert (near.get("address"), near.get("group"), near.get("gso_max_segs")) == (MAC, 3, 1)
    found = [(end["index"], end.get("ifname"), end.get("mtu")) for end in (near, far)]
    assert found == [(7, "near", 1400), (8, "far", 1300)]


@pytest.mark.parametrize("up", [False, True])
def test_a_group_is_switched_and_no_other_flag_changes(up):
    link = read(rtnl.switch_group(9, up), kinds.RTM_NEWLINK)
    assert (link["index"], link.get("group"), link["flags"], link["change"]) == (0, 9, int(up), 1)


@both_families
def test_an_address_a_neighbour_and_a_default_route(address):
    packed = ip_address(address).packed
    own = read(rtnl.add_address(7, InterfaceAddress(packed, 24)), kinds.RTM_NEWADDR)
    assert (own["index"], own.get("local"), own["prefixlen"]) == (7, address, 24)
    neighbor = read(rtnl.add_neighbor(7, packed, MAC_BYTES), kinds.RTM_NEWNEIGH)
    assert (neighbor["ifindex"], neighbor.get("dst"), neighbor.get("lladdr")) == (7, address, MAC)
    route = read(rtnl.add_default_route(7, packed), kinds.RTM_NEWROUTE)
    assert (route["dst_len"], route.get("oif"), route.get("gateway")) == (0, 7, address)


def test_tbf_has_its_rate_in_bytes_and_its_limit():
    qdisc = read(shaping.tbf(7, 1500, 8e6, 100), kinds.RTM_NEWQDISC)
    parameters = qdisc.get_nested("TCA_OPTIONS", "TCA_TBF_PARMS")
    assert (qdisc["index"], qdisc.get_attr("TCA_KIND")) == (7, "tbf")
    assert (parameters["rate"], parameters["limit"]) == (1_000_000, 100)


def test_a_chain_has_its_hook_and_its_policy():
    chain = read_as(
        nft_chain_msg, nft.add_chain(nft.NETDEV, "c", nft.INGRESS_HOOK, device="s1", accept=False)
    )
    assert (chain.get_attr("NFTA_CHAIN_TABLE"), chain.get_attr("NFTA_CHAIN_NAME")) == ("routebench", "c")
    assert chain.get_nested("NFTA_CHAIN_HOOK", "NFTA_HOOK_DEV") == "s1"
    assert chain.get_attr("NFTA_CHAIN_POLICY") == 0  # NF_DROP


def test_a_rule_matches_the_destination_port():
    rule = read_as(nft_rule_msg, nft.add_rule(nft.INET, "c", nft.udp_port_is(520) + nft.drop()))
    expressions = rule.get_attr("NFTA_RULE_EXPRESSIONS")
    names = [each.get_attr("NFTA_EXPR_NAME") for each in expressions]
    assert names == ["meta", "cmp", "payload", "cmp", "immediate"]
    _, protocol, place, port, _ = (each.get_attr("NFTA_EXPR_DATA") for each in expressions)
    assert protocol.get_nested("NFTA_CMP_DATA", "NFTA_DATA_VALUE") == bytes([socket.IPPROTO_UDP])
    assert (place.get_attr("NFTA_PAYLOAD_OFFSET"), place.get_attr("NFTA_PAYLOAD_LEN")) == (2, 2)
    assert port.get_nested("NFTA_CMP_DATA", "NFTA_DATA_VALUE") == (520).to_bytes(2)
