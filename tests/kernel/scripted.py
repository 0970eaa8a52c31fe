"""Runs in a lab: changes IPv4 routes at given times of the monotonic clock, and prints when it really did."""

import json
import socket
import sys
import time

from routebench.run.kernel import rtnl, system
from routerd.linux import netlink

channel = rtnl.Channel()
system.wake_promptly(5)
moments = []
for due, destination, gateway in json.loads(sys.argv[1]):
    body = netlink.RTMSG.pack(socket.AF_INET, 32, 0, 0, netlink.RT_TABLE_MAIN, 4, 0, netlink.RTN_UNICAST, 0)
    body += netlink.attribute(netlink.RTA_DST, socket.inet_aton(destination))
    if gateway:
        body += netlink.attribute(netlink.RTA_GATEWAY, socket.inet_aton(gateway))
        request = netlink.request(netlink.RTM_NEWROUTE, rtnl.CREATE_OR_REPLACE, 0, body)
    else:
        request = netlink.request(netlink.RTM_DELROUTE, 0, 0, body)
    time.sleep(max(0, due - time.monotonic()))
    moments.append(time.monotonic())
    channel.submit([request], "change a route")
print(json.dumps(moments))
