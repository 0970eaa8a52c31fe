"""The rate limit that stands in for tbf on the virtual clock."""

from math import inf
from random import Random

import pytest

from routebench.kernel.network.bucket import Bucket, Shape
from routebench.model.plan import Queue
from tests.support import seeds

RATE, BURST_BYTES = 1e6, 1514 + 500  # one frame, and 4 ms
DATA = bytes(12) + b"\x08\x00\x45\x00" + bytes(984)
HELLO = bytes(12) + b"\x08\x00\x45\xc0" + bytes(64)
HELLO_V6 = bytes(12) + b"\x86\xdd\x6c\x00" + bytes(64)


def pass_through(arrivals, queue=Queue(), control_priority=False):  # noqa: B008
    bucket, left = Bucket(Shape(RATE, 1500, queue, control_priority), 0.0), []
    for now, frame in [*arrivals, (inf, None)]:
        while bucket.due <= now and bucket.due < inf:
            left.append((bucket.due, bucket.take()))
        if frame:
            bucket.offer(now, frame)
    return left


def test_a_frame_on_an_idle_link_leaves_at_once():
    assert pass_through([(1.0, DATA), (5.0, DATA)]) == [(1.0, DATA), (5.0, DATA)]


@pytest.mark.parametrize(("queue", "kept"), [(Queue(10), 10), (Queue(4500, "bytes"), 4)])
def test_a_flood_fills_the_burst_and_the_queue_and_leaves_at_the_rate(queue, kept):
    times = [t for t, _ in pass_through([(1.0, DATA)] * 50, queue)]
    assert len(times) == 2 + kept
    assert times[-1] == pytest.approx(1 + (len(times) * len(DATA) - BURST_BYTES) * 8 / RATE)


@pytest.mark.parametrize("hello", [HELLO, HELLO_V6], ids=["ipv4", "ipv6"])
def test_only_control_priority_takes_a_hello_past_a_full_queue(hello):
    arrivals = [*[(1.0, DATA)] * 50, (1.0, hello)]
    assert hello not in [frame for _, frame in pass_through(arrivals, Queue(10))]
    assert [frame for _, frame in pass_through(arrivals, Queue(10), True)].index(hello) == 2


@pytest.mark.parametrize("seed", seeds(5, 200))
def test_no_span_carries_more_than_the_rate_and_one_burst(seed):
    random = Random(seed)
    arrivals = sorted((random.uniform(0, 0.5), random.choice([DATA, HELLO])) for _ in range(200))
    left = pass_through(arrivals, Queue(20), control_priority=seed % 2)
    assert len(left) > 100
    for first, (began, _) in enumerate(left):
        carried = 0
        for t, frame in left[first:]:
            carried += len(frame)
            assert t >= began and carried <= BURST_BYTES + (t - began) * RATE / 8 + 1e-6
