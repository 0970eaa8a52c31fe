"""ripd and ripngd."""

from collections.abc import Iterator

from routebench.routers.frr.script import Script, block
from routerd.core.config import InterfaceConfig
from routerd.rip.settings import Settings

_EVERYTHING = "everything"


def write(script: Script) -> None:
    settings: Settings = script.settings("rip")
    name = "rip" if script.ipv4 else "ripng"
    header = f"router {name}"
    script.add([f"{'' if script.ipv4 else 'ipv6 '}access-list {_EVERYTHING} seq 5 permit any"])
    router = ["version 2"] if script.ipv4 else []
    if settings.max_paths > 1:
        router.append("allow-ecmp")
        if settings.max_paths != Settings.max_paths:
            script.record("rip.max_paths", "it uses every equal path, or one")
    router += script.redistribute(script.config.externals)
    # ripngd ignores an interface with no link-local address, like `lo`. So silent ones are redistributed.
    # It also puts the prefixes of those that speak through this map, which ripd does not.
    for interface in script.config.interfaces:
        if interface not in script.speakers or not script.ipv4:
            rule = [f"match interface {interface.name}", f"set metric {interface.cost or 1}"]
            script.cost[interface.name] = block(f"route-map silent permit {script.number(interface)}", rule)
            script.add(script.cost[interface.name])
    script.add(block(header, [*router, "redistribute connected route-map silent"]))
    for interface in script.speakers:
        if script.ipv4 and (interface.cost or 1) != 1:
            script.record(
                "cost", "it counts for learned routes; the link's own prefix is announced at metric 1"
            )
        script.add(block(f"interface {interface.name}", _interface(script, interface, name)))
        # An incoming offset takes the place of the interface's metric.
        offset = f"offset-list {_EVERYTHING} in {interface.cost or 1} {interface.name}"
        script.cost.setdefault(interface.name, []).extend(block(header, [offset]))
        if interface.cost:
            script.add(block(header, [offset]))
    # Setting the timers starts the update timer anew.
    networks = [f"network {interface.name}" for interface in script.speakers]
    script.release += block(header, [*networks, _timers(script, settings)])


def _timers(script: Script, settings: Settings) -> str:
    shortest = 5 if script.ipv4 else 1
    wanted = {"update": settings.update, "timeout": settings.timeout, "garbage": settings.garbage}
    update, timeout, garbage = (script.nearest(f"rip.{key}", wanted[key], shortest, 0xFFFF) for key in wanted)
    if timeout < 2 * update and update > settings.update:
        problem = f"sends updates every {update}s at best, so routes would time out"
        script.refuse("rip.timeout", problem, f"use {2 * update}s or more")
    return f"timers basic {update} {timeout} {garbage}"


def _interface(script: Script, interface: InterfaceConfig, name: str) -> Iterator[str]:
    settings: Settings = script.settings("rip", interface)
    prefix = f"{script.ip} {name}"
    if not settings.split_horizon:
        yield f"no {prefix} split-horizon"
    elif settings.poisoned_reverse:
        yield f"{prefix} split-horizon poisoned-reverse"
    if not settings.keys:
        return
    if len(settings.keys) == 1 and settings.keys[0].algorithm == "simple":
        yield "ip rip authentication mode text"
        yield f"ip rip authentication string {script.secret('rip.keys', settings.keys[0])}"
    else:
        yield "ip rip authentication mode md5 auth-length rfc"
        yield f"ip rip authentication key-chain {script.key_chain(interface, settings.keys)}"
