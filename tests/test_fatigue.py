import numpy as np
import pytest
from scipy import signal

from controllerd import plugins
from controllerd.dsp.spectrum import median_hz, spectrum
from controllerd.laws.constant import Constant
from controllerd.steps import Fused
from support import Bench


def emg(high_hz, seconds, rate=2000, seed=0):
    band = signal.butter(2, [high_hz / 5, high_hz], "band", fs=rate, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).normal(size=round(seconds * rate)))
    return 3e-4 * noise / noise.std()


def welchs_median_hz(volts, rate=2000):
    hertz, power = signal.welch(volts, rate, nperseg=rate)
    band = (hertz >= 20) & (hertz <= 450)
    return hertz[band][np.searchsorted(power[band].cumsum(), power[band].sum() / 2)]


@pytest.mark.parametrize("rate", [1000, 2000])
def test_the_median_frequency_is_welchs_in_spite_of_hum_and_an_offset(rate):
    volts, method, size = emg(180, 30, rate), spectrum(rate), rate // 4
    spoilt = volts + 0.1 + 2e-4 * np.sin(2 * np.pi * 60 * np.arange(len(volts)) / rate)
    ours = np.mean([median_hz(block, *method) for block in spoilt.reshape(-1, size)])
    assert ours == pytest.approx(welchs_median_hz(volts, rate), rel=0.03)
    assert np.isnan(median_hz(np.full(size, np.nan), *method))


def test_a_tiring_muscle_is_named_once_and_a_resting_one_never(model):
    bench = Bench(model, {"emg.fatigue_warning": 0.15})
    muscles, fatigue = bench.controller.muscles, bench.controller.fatigue
    fresh, tired = emg(200, 6), emg(140, 20, seed=1)
    rng, update = np.random.default_rng(2), Fused(*muscles.steps, fatigue.step)
    for block in np.r_[fresh, tired].reshape(-1, 50):
        rows = rng.normal(0, 4e-6, (len(block), len(muscles.stream.channels)))
        rows[:, muscles.columns[0]] += block
        now = muscles.stream.newest_time + len(block) / 2000
        muscles.stream.push(rows, now)
        muscles.stream.cursor.seen = muscles.stream.written
        bench.signals.moment.now = now
        update()
    fallen = 1 - welchs_median_hz(tired) / welchs_median_hz(fresh)
    assert bench.signals["fatigue"] == pytest.approx([fallen] + [0] * 7, abs=0.04)
    warned = [e.details for e in bench.controller.events.waiting if e.event == "fatigue"]
    assert [details["muscle"] for details in warned] == ["deltoid_anterior"]

    muscles.use(muscles.prepare(model))
    muscles.stream.cursor.seen += 500
    fatigue.step()
    assert not bench.signals["fatigue"].any()


def test_a_law_may_ask_for_fatigue_by_its_settings(model, monkeypatch):
    class Sparing(Constant):
        @classmethod
        def needs_with(cls, settings, rig):
            return {f"fatigue.{rig.muscles[1]}": "1"}

    load = plugins.load
    monkeypatch.setattr(plugins, "load", lambda *key: Sparing if "sparing" in key else load(*key))
    bench = Bench(model, {"modes.sparing.command": [0, 0]})
    (read,) = bench.controller.supervisor.modes["sparing"].inputs.values()
    assert np.shares_memory(read, bench.signals["fatigue"][1:2])
