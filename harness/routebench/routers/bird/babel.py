"""BIRD's Babel."""

from collections.abc import Iterator

from routebench.model.settings.babel import Settings
from routebench.routers.bird.syntax import block, for_connected
from routebench.routers.peer.translation import Translation
from routerd.core.config import InterfaceConfig


def protocol(translation: Translation) -> Iterator[str]:
    loopback = translation.config.interfaces[0]
    metrics = [for_connected("lo", f"babel_metric = {loopback.cost}")] if loopback.cost else []
    yield block(translation.config.family, ["import all", block("export filter", [*metrics, "accept"])])
    # It forgets its sequence number when it restarts, and its neighbours would ignore it for minutes.
    yield "randomize router id yes"
    for interface in translation.speakers:
        yield block(f'interface "{interface.name}"', _interface(translation, interface))


def _interface(translation: Translation, interface: InterfaceConfig) -> Iterator[str]:
    settings: Settings = translation.settings("babel", interface)
    yield from ("type wired", f"rxcost {interface.cost or 1}")
    yield f"hello interval {translation.nearest('babel.hello', settings.hello, 20, 655340, 'ms')} ms"
    update = translation.nearest("babel.update", settings.update_interval(), 20, 655340, "ms")
    yield f"update interval {update} ms"
