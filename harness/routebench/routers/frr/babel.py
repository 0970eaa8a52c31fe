"""FRR's babeld."""

from collections.abc import Iterator

from routebench.model.settings.babel import Settings
from routebench.routers.frr.script import Script, block
from routerd.core.config import InterfaceConfig


def write(script: Script) -> None:
    script.record_areas_and_tags()
    family = script.config.family
    router = [f"redistribute {family} connected"]
    if script.config.externals:
        script.add_static_routes(script.config.externals)
        router.append(f"redistribute {family} static")
    if any(external.metric for external in script.config.externals):
        script.record("externals.metric", "it announces every external at metric 0")
    if any(each.cost for each in script.config.interfaces if each.name == "lo"):
        script.record("loopback_cost", "it announces its own prefixes at metric 0")
    if script.config.profile != "default":
        router.append("babel smoothing-half-life 0")  # else a better route waits some seconds to be chosen
    for interface in script.speakers:
        header = f"interface {interface.name}"
        script.cost[interface.name] = block(header, [f"babel rxcost {interface.cost or 1}"])
        # `wired` sets the cost too, so it comes first.
        script.add([*block(header, _interface(script, interface)), *script.cost[interface.name]])
    # Once the protocol runs with no interface, babeld sleeps for up to 30 s, and a new interface does not
    # wake it. So the protocol and its interfaces come in one breath.
    script.release += block("router babel", [*(f"network {each.name}" for each in script.speakers), *router])


def _interface(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    settings: Settings = script.settings("babel", interface)
    yield "babel wired"
    yield f"babel hello-interval {script.nearest('babel.hello', settings.hello, 20, 655340, 'ms')}"
    update = script.nearest("babel.update", settings.update_interval(), 20, 655340, "ms")
    yield f"babel update-interval {update}"
