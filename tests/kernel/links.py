"""Small links, and numbered packets across them."""

from scipy.stats import binom

from tests.kernel.labs import wait_for


def pair(family="ipv4", **link):
    return {"family": family, "topology": {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], **link}]}}


def lan(**link):
    return {"family": "ipv4", "topology": {"routers": list("abc"), "links": [{"ends": list("abc"), **link}]}}


def exchange(lab, receivers, address, *sendings):
    """What each receiver got of `sendings`: (router, size, count, packets a second)."""
    flags = [lab.folder / f"listening-{receiver}" for receiver in receivers]
    listening = [
        lab.script(r, "packets.py", "receive", address, f) for r, f in zip(receivers, flags, strict=True)
    ]
    wait_for(lambda: all(flag.exists() for flag in flags))
    for sent in [lab.script(router, "packets.py", "send", address, *rest) for router, *rest in sendings]:
        sent()
    for flag in flags:
        flag.unlink()
    return [arrivals() for arrivals in listening]


def delivered(lab, sender, receiver, count=20):
    (arrivals,) = exchange(lab, [receiver], lab.address(receiver, sender), (sender, 4, count, 10_000))
    return len(arrivals)


def assert_binomial(successes, trials, probability):
    low, high = binom.interval(1 - 1e-6, trials, probability)
    assert low <= successes <= high
