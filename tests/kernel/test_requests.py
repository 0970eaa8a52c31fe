"""Our netlink requests and the timestamper, against the kernel's rules. None of this needs a lab."""

import socket
import struct

from routebench.kernel.network import shaping
from routebench.kernel.observe.timestamper import Timestamper
from routebench.kernel.sys import rtnl
from routerd.linux.sys import netlink

TCMSG_SIZE, TCA_OPTIONS, NETEM_QOPT_SIZE = 20, 2, 24
NLMSG_NOOP = 1
# TCA_OPTIONS, as strace shows it for iproute2 6.1 on a little-endian machine:
# tc qdisc replace dev D root handle 20: netem limit 1048576 delay 50ms 10ms rate 8796093022208bit
TC_NETEM = bytes.fromhex(
    "c2eb0b00 00001000 00000000 00000000 00000000 5a620200"
    "0c000800 0000000000010000"
    "14000600 ffffffff 00000000 00000000 00000000"
)


def test_netem_is_asked_for_as_tc_asks_and_in_nanoseconds_too():
    (request,) = netlink.messages(shaping.netem(2, 0.05, 0.01))
    ours = netlink.attributes(request.body, TCMSG_SIZE)[TCA_OPTIONS]
    assert ours[:NETEM_QOPT_SIZE] == TC_NETEM[:NETEM_QOPT_SIZE]
    latency64, jitter64 = 10, 11  # linux/pkt_sched.h
    exact = {latency64: struct.pack("=q", 50_000_000), jitter64: struct.pack("=q", 10_000_000)}
    assert netlink.attributes(ours, NETEM_QOPT_SIZE) == netlink.attributes(TC_NETEM, NETEM_QOPT_SIZE) | exact


def test_a_batch_may_be_longer_than_the_send_buffer():
    with rtnl.Channel().socket as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        padding = netlink.request(NLMSG_NOOP, 0, 0, b"") * 4096
        last = netlink.request(netlink.RTM_GETLINK, 0, 0, rtnl.IFINFOMSG.pack(0, 0, 2**31 - 1, 0, 0))
        no_such_device = 19
        assert rtnl.send(sock, padding + last, "find a link", [no_such_device]) == {no_such_device}


def test_the_timestamper_measures_a_backlog_and_keeps_its_marker_to_itself():
    sock = netlink.Netlink().socket
    for _ in range(20):  # the answers stand in for notifications
        sock.send(netlink.request(netlink.RTM_GETLINK, 0, 0, rtnl.IFINFOMSG.pack(0, 0, 1, 0, 0)))
    timestamper = Timestamper([sock])
    try:
        batch = timestamper.collect()
    finally:
        timestamper.close()
    assert [next(netlink.messages(data)).type for *_, data in batch.datagrams] == [netlink.RTM_NEWLINK] * 20
    (wait,) = batch.waits
    assert wait >= batch.datagrams[-1][0] - batch.datagrams[8][0]
