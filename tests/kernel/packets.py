"""Runs in a lab: sends or receives numbered UDP packets, and prints what it saw as JSON."""

import json
import socket
import struct
import sys
import time
from pathlib import Path

from routebench.kernel.sys import system

PORT = 9000
SO_TIMESTAMPNS = 35


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def send(address, size, count, per_second, ports=1):
    """Without waiting for the queue, as a router does."""
    sockets = [socket.socket(family_of(address), socket.SOCK_DGRAM) for _ in range(int(ports))]
    for sock in sockets:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    began = time.monotonic()
    for number in range(int(count)):
        if (early := began + number / float(per_second) - time.monotonic()) > 0.0005:
            time.sleep(early)
        sockets[number % len(sockets)].sendto(number.to_bytes(4).ljust(int(size)), (address, PORT))
    return int(count)


def receive(address, flag):
    """Makes the file `flag` when it listens, and ends once the file is gone and nothing more comes."""
    sock = socket.socket(family_of(address), socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sock.bind(("", PORT))
    sock.settimeout(0.15)
    Path(flag).touch()
    arrivals = []
    while True:
        try:
            data, control, _, _ = sock.recvmsg(2048, 64)
        except TimeoutError:
            if not Path(flag).exists():
                return arrivals
            continue
        seconds, nanoseconds = struct.unpack("ll", control[0][2])
        arrivals.append((int.from_bytes(data[:4]), len(data), seconds % 10**6 + nanoseconds / 1e9))


if __name__ == "__main__":
    system.wake_promptly(1)
    print(json.dumps({"send": send, "receive": receive}[sys.argv[1]](*sys.argv[2:])))
