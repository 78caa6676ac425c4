import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from controllerd.dsp import kalman
from controllerd.dsp.chain import Chain
from controllerd.dsp.envelope import Envelope
from controllerd.errors import BadInput
from controllerd.hal import Channel, Stream


@given(
    rate=st.sampled_from([1000, 1259.26, 2000, 2857]),
    mains=st.sampled_from([50, 60]),
    orders=st.tuples(st.integers(1, 8), st.integers(1, 10)),
    cuts=st.lists(st.integers(0, 1500), max_size=6),
)
def test_envelopes_equal_scipy_however_the_samples_are_split(rate, mains, orders, cuts):
    raw = np.random.default_rng(0).normal(0, 1e-3, (1500, 2))
    chain = Chain(mains_hz=mains, band_pass_order=orders[0], low_pass_order=orders[1])
    envelope = Envelope(chain, rate, np.full(2, 1e-5), np.full(2, 1e-3))
    ours = np.vstack([envelope.run(burst) for burst in np.split(raw, sorted(cuts))])

    x = signal.lfilter(*signal.iirnotch(mains, mains / 2, rate), raw, axis=0)
    x = signal.sosfilt(
        signal.butter(orders[0], [20, 450], "band", fs=rate, output="sos"), x, axis=0
    )
    x = signal.sosfilt(signal.butter(orders[1], 3, fs=rate, output="sos"), np.abs(x), axis=0)
    np.testing.assert_allclose(ours, np.maximum(0, (x - 1e-5) / (1e-3 - 1e-5)), atol=1e-9, rtol=0)


def test_a_sine_gives_its_mean_magnitude_and_hum_gives_nothing():
    time = np.arange(8000) / 2000
    raw = np.sin(2 * np.pi * np.outer(time, [113, 50]))
    last = Envelope(Chain(), 2000, np.zeros(2), np.ones(2)).run(raw)[-1]
    np.testing.assert_allclose(last, [2 / np.pi, 0], atol=2e-3)


@given(st.lists(st.floats(), min_size=1, max_size=50))
def test_no_sample_can_poison_the_filters(samples):
    envelope = Envelope(Chain(), 2000, np.zeros(1), np.ones(1))
    assert np.isfinite(envelope.run(np.array([*samples, *[0.0] * 500])[:, None])).all()


def test_a_cutoff_above_nyquist_is_refused():
    with pytest.raises(BadInput, match=r"band_pass_hz reaches 450 Hz.*Nyquist limit at 400 Hz"):
        Chain().design(800)


def test_the_kalman_filter_equals_the_textbook_at_uneven_steps():
    rng = np.random.default_rng(1)
    noise, jerk = kalman.Kalman().variances
    state = kalman.kalman_states(1)[0]
    kalman.restart(state, 0.0, noise)
    x, p, time = state[0].copy(), state[1:].copy(), 0.0
    for dt in rng.choice([0.001, 0.002, 0.01], 500):
        time += dt
        reading = np.sin(3 * time) + rng.normal(0, noise**0.5)
        kalman.update(state, reading, dt, noise, jerk)
        f = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])
        g = np.array([dt**3 / 6, dt**2 / 2, dt])
        x, p = f @ x, f @ p @ f.T + np.outer(g, g) * jerk
        gain = p[:, 0] / (p[0, 0] + noise)
        x, p = x + gain * (reading - x[0]), p - np.outer(gain, p[0])
        np.testing.assert_allclose(state[0], x, rtol=1e-6, atol=1e-6)
    assert state[0, 1] == pytest.approx(3 * np.cos(3 * time), abs=0.1)


@given(st.lists(st.integers(0, 90), min_size=1, max_size=12))
def test_a_stream_keeps_the_newest_samples_in_order_with_their_times(bursts):
    stream, count = Stream("s", [Channel("x", "V")], 10), 0
    for size in bursts:
        stream.push(np.arange(count, count + size)[:, None], (count + size - 1) / 10)
        count += size
    kept = np.arange(max(0, count - len(stream.ring)), count)
    np.testing.assert_allclose(stream.rows(0, count), np.column_stack([kept, kept / 10]), atol=1e-9)


def test_a_stream_refuses_rows_of_the_wrong_width():
    with pytest.raises(ValueError, match="takes"):
        Stream("s", [Channel("x", "V")], 10).push(np.zeros((1, 2)), 0.0)
