import asyncio
import os
import time

import numpy as np
import pytest

from controllerd.daemon.logs import MAX_WAITING, LogSink
from controllerd.daemon.pacer import Pacer
from controllerd.daemon.timing import Histogram


async def test_late_ticks_are_counted_and_skipped_and_none_runs_early():
    seen = []

    def tick(index, now):
        seen.append((index, now, time.monotonic()))
        if len(seen) == 20:
            time.sleep(0.05)
        if len(seen) == 60:
            raise KeyError

    pacer = Pacer(0.001, 0.0002, tick, lambda _: None)
    with pytest.raises(KeyError):
        await asyncio.wait_for(pacer.run(), 60)
    index, due, began = np.array(seen).T
    assert index[20] - index[19] >= 50 and (np.diff(index) >= 1).all()
    assert pacer.timing.ticks + pacer.timing.missed == index[-2] + 1
    np.testing.assert_allclose(due - due[0], (index - index[0]) / 1000, atol=1e-8)
    assert (began >= due).all()


def test_percentiles_equal_numpy_to_one_per_cent():
    seconds, histogram = np.random.default_rng(0).lognormal(-10, 1, 20_000), Histogram()
    for value in seconds:
        histogram.add(value)
    expected = 1e6 * np.percentile(seconds, [50, 99, 100])
    assert list(histogram.summary_us().values()) == pytest.approx(expected, rel=0.01)


def test_logging_into_a_full_pipe_drops_and_counts_without_blocking():
    reader, writer = os.pipe()
    sink = LogSink(writer)
    for _ in range(3 * MAX_WAITING):
        sink.logger().info("mark", text="x" * 1000)
    assert sink.dropped > MAX_WAITING
    os.close(reader)
    sink.close()
    os.close(writer)
