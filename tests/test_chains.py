"""The published chains, the features, ECG removal and drift, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import signal

from controllerd.dsp.chain import Chain
from controllerd.dsp.envelope import Envelope
from controllerd.dsp.levels import Drift
from controllerd.myoprocessors.model import load_model
from support import cli_json, refused, write_csv

RAW = np.random.default_rng(0).normal(0.01, 0.1, 25_000) * (1.2 + np.sin(np.arange(25_000) / 400))


def ours(samples, rate, drift=None, **chain):
    running = Envelope(Chain(**chain) if chain else None, rate, np.zeros(1), np.ones(1), drift)
    return np.vstack([running.run(part[:, None]) for part in np.array_split(samples, 7)])[:, 0]


def butter(x, order, hertz, kind, rate=1000):
    return signal.sosfilt(signal.butter(order, hertz, kind, fs=rate, output="sos"), x)


def notch(x, rate=1000):
    return signal.lfilter(*signal.iirnotch(50, 25, rate), x)


def windows(x, size):
    return np.lib.stride_tricks.sliding_window_view(np.pad(x, (size - 1, 0)), size)


def test_lottis_chains():
    rectified = np.abs(butter(notch(RAW), 2, 35, "high"))
    np.testing.assert_allclose(
        ours(RAW, 1000, preset="lotti"), butter(rectified, 2, 4, "low"), atol=1e-9
    )
    expected = signal.lfilter(signal.firwin(101, 6, fs=1000), 1, rectified)
    np.testing.assert_allclose(ours(RAW, 1000, preset="lotti-fir"), expected, atol=1e-9)


def test_durandaus_chain_boosts_small_values_twofold_and_keeps_rising():
    plain = butter(np.abs(butter(RAW, 1, 2, "high")), 5, 15, "low").clip(0)
    np.testing.assert_allclose(ours(RAW, 1000, preset="durandau", boost=False), plain, atol=1e-9)
    for size, gain in ((0.02, 2), (200, 1)):
        assert ours(size * RAW, 1000, preset="durandau")[500:] == pytest.approx(
            gain * size * plain[500:], rel=0.02
        )
    boosted = ours(5 * RAW, 1000, preset="durandau")
    assert (np.diff(boosted[np.argsort(plain)]) > -1e-12).all()


def test_copacis_chain_learns_its_levels_live_and_is_silent_meanwhile():
    x = butter(np.abs(butter(RAW, 8, [20, 480], "band")), 10, 20, "low")
    low, high = x[2000:20_000].min(), x[2000:20_000].max()
    expected = np.r_[np.zeros(20_000), ((x - low) / (high - low)).clip(0)[20_000:]]
    np.testing.assert_allclose(ours(RAW, 1000, preset="copaci"), expected, atol=1e-8)


def test_gardonis_chain():
    x = butter(butter(notch(RAW, 2857), 1, 10, "high", 2857), 1, 200, "low", 2857)
    expected = butter(np.sqrt(windows(x**2, 1000).mean(axis=1)), 1, 3, "low", 2857)
    np.testing.assert_allclose(ours(RAW, 2857, preset="gardoni"), expected, atol=1e-9)


def moment(order):
    def feature(s):
        hertz, power = signal.periodogram(windows(s, 100), 1000, "hamming", detrend=False)
        return power @ hertz**order

    return feature


FEATURES = {
    "rms": lambda s: np.sqrt(windows(s**2, 100).mean(axis=1)),
    "int": lambda s: windows(np.abs(s), 100).sum(axis=1),
    "lwavg": lambda s: windows(np.abs(s), 100) @ np.linspace(0, 1, 100),
    "ssi": lambda s: windows(s**2, 100).sum(axis=1),
    "wl": lambda s: windows(np.abs(np.diff(s, prepend=0)), 100).sum(axis=1),
    "dasdv": lambda s: np.sqrt(windows(np.diff(s, prepend=0) ** 2, 100).sum(axis=1)),
} | {name: moment(order) for order, name in enumerate(["ttp", "sm1", "sm2", "sm3"])}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_equals_its_definition_and_keeps_its_level_at_another_rate(name):
    expected = FEATURES[name](butter(notch(RAW), 4, [20, 450], "band"))[::10]
    found = ours(RAW, 1000, feature=name, low_pass_hz=0)[::10]
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=1e-9)
    tone = [np.sin(2 * np.pi * 90 * np.arange(2 * rate) / rate) for rate in (1000, 4000)]
    slow, fast = (ours(x, len(x) / 2, feature=name, low_pass_hz=0)[-1] for x in tone)
    assert slow == pytest.approx(fast, rel=0.03)


def test_rest_follows_a_drifting_floor_but_not_a_held_contraction():
    time = np.arange(60_000) / 100
    floor = 0.03 + 0.04 * time / 600
    effort = 0.05 * ((time > 300) & (time < 360)) + 0.4 * (time % 20 > 17)
    tracked = ours(floor + effort, 100, Drift())
    np.testing.assert_allclose(tracked, effort, atol=0.007)
    np.testing.assert_array_equal(ours(np.full(6000, 0.3), 100, Drift()), 0.3)


def test_the_heartbeat_is_taken_out_of_a_muscle(tmp_path):
    def trial(name, rate, effort, seed):
        time = np.arange(12 * rate) / rate

        def beat(delay):
            phase = ((time - delay) % 0.83 - 0.4) / 0.006
            return 1e-3 * phase * np.exp(-(phase**2))

        noise = np.random.default_rng(seed).normal(size=(2, len(time)))
        muscle = (3e-6 + 2e-4 * effort(time)) * noise[0] + 0.5 * beat(0.005) - 0.2 * beat(0.013)
        columns = {"pec": muscle, "ecg": beat(0) + 1e-6 * noise[1], "shoulder": 20 * effort(time)}
        return write_csv(tmp_path / name, time=time, **columns)

    work = trial("work.csv", 2000, lambda t: np.sin(t).clip(0), 0)
    rest = trial("rest.csv", 2000, np.zeros_like, 1)
    later = trial("later.csv", 1000, np.zeros_like, 2)
    arguments = (
        "calibrate",
        "linear",
        work,
        "--emg",
        "pec",
        "--torque",
        "shoulder",
        "-o",
        tmp_path / "m",
    )
    assert "needs --rest" in refused(*arguments, "--ecg", "ecg")
    peaks = []
    for removal in ((), ("--ecg", "ecg")):
        cli_json(*arguments, "--rest", rest, *removal)
        cli_json("predict", tmp_path / "m", later, "-o", tmp_path / "out.csv")
        peaks.append(np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[1000:, 1].max())
    assert peaks[1] < 0.1 * peaks[0] and load_model(tmp_path / "m").electrode_names == [
        "pec",
        "ecg",
    ]
