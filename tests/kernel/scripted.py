"""Runs in a lab: changes IPv4 routes on a schedule, and prints when it really did, by the monotonic clock."""

import json
import socket
import sys
import time
from pathlib import Path

from routebench.kernel.sys import rtnl, system
from routerd.linux.sys import netlink

channel = rtnl.Channel()
system.wake_promptly(5)
ready, go = map(Path, sys.argv[2:])
ready.touch()
while not go.exists():
    time.sleep(0.005)
begin, moments = float(go.read_text()), []
for at, destination, gateway in json.loads(sys.argv[1]):
    body = netlink.RTMSG.pack(socket.AF_INET, 32, 0, 0, netlink.RT_TABLE_MAIN, 4, 0, netlink.RTN_UNICAST, 0)
    body += netlink.attribute(netlink.RTA_DST, socket.inet_aton(destination))
    if gateway:
        body += netlink.attribute(netlink.RTA_GATEWAY, socket.inet_aton(gateway))
        request = netlink.request(netlink.RTM_NEWROUTE, rtnl.CREATE_OR_REPLACE, 0, body)
    else:
        request = netlink.request(netlink.RTM_DELROUTE, 0, 0, body)
    time.sleep(max(0, begin + at - time.monotonic()))
    moments.append(time.monotonic())
    channel.submit([request], "change a route")
print(json.dumps(moments))
