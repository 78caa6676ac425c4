"""Brief artefacts are blanked, lasting faults are named, and good EMG is left alone."""

import json

import numpy as np
import pytest
from scipy import signal

import controllerd
from controllerd.analysis.electrodes import ElectrodeCheck
from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.recording import Recording, read_recording
from controllerd.config.profile_file import load_profile
from controllerd.doctor.signals import check_stream
from controllerd.dsp.chain import PRESETS, Chain
from controllerd.dsp.envelope import Envelope
from controllerd.dsp.quality import GOOD, VERDICTS, Quality
from controllerd.dsp.rate import check_rate, rate_check
from controllerd.dsp.verdicts import judged_whole
from controllerd.files.trial import Trial
from controllerd.hal import Channel, Stream
from controllerd.myoprocessors.model import Source
from controllerd.simulation import limb, tasks
from controllerd.steps import Step
from rig_trials import rig_in
from support import cli, cli_json, write_csv

RATES_HZ = (200, 1000, 2000, 4000)
MVC_V, NOISE_V, OFFSET_V = 4e-4, 4e-6, 2e-3


def chain_for(preset, rate_hz, **changes):
    """At 200 Hz its edges must come down."""
    chain = Chain(preset=preset, levels="peak", **changes)
    if rate_hz > 200:
        return chain
    lower = {"band_pass_hz": chain.band_pass_hz and [20, 95], "roll_off_hz": 0}
    return chain.model_copy(update=lower)


def running(chain, rate_hz, count=1, mvc=MVC_V):
    return Envelope(chain, rate_hz, np.zeros(count), np.full(count, mvc))


def envelopes(chain, rate_hz, volts, screened=True):
    envelope = running(chain, rate_hz, volts.shape[1])
    envelope.guards["screened"] = screened
    return envelope.run(volts)


def judge(chain, rate_hz, volts, mvc=MVC_V):
    monitors = Quality().monitors(volts.shape[1], rate_hz, True)
    return judged_whole(volts, running(chain, rate_hz, volts.shape[1], mvc), monitors, rate_hz)


def emg(rate_hz, seconds, effort=lambda time: 0 * time, count=1):
    """The time as a column, and volts."""
    time, rng = np.arange(round(seconds * rate_hz))[:, None] / rate_hz, np.random.default_rng(0)
    band = signal.butter(2, (30, min(250, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    fibres = signal.sosfilt(band, rng.normal(size=(len(time), count)), axis=0)
    muscle = 1.25 * MVC_V * effort(time) * fibres / fibres.std()
    return time, muscle + rng.normal(0, NOISE_V, fibres.shape)


def during(time, seconds):
    return (time > -1e-9) & (time < seconds - 1e-9)


def decay(time, seconds):
    return during(time, 1) * np.exp(-np.abs(time) / seconds)


POPS = {
    "square": lambda t: during(t, 0.012),
    "short": lambda t: during(t, 0.002),
    "long": lambda t: during(t, 0.03),
    "quick decay": lambda t: decay(t, 0.003),
    "slow decay": lambda t: decay(t, 0.03),
    "round": lambda t: during(t, 0.012) * np.sin(np.pi * t / 0.012),
    "undershoot": lambda t: decay(t, 0.016) - decay(t - 0.005, 0.016),
}


def pulses(time, hertz, width_s, biphasic=False):
    phase = (time + 1e-7) % (1 / hertz)
    return 3e-3 * (1.0 * (phase < width_s) - biphasic * during(phase - width_s, width_s))


def hum(time, hertz, volts=4e-4):
    return volts * np.sin(2 * np.pi * hertz * time)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("preset", PRESETS)
def test_pops_and_filled_dropouts_are_blanked_and_leave_the_channel_good(preset, rate_hz):
    chain, (time, rest) = chain_for(preset, rate_hz), emg(rate_hz, 2.5)
    rest += OFFSET_V
    spoiled = [
        rest + size * pop(time - 1.5) for pop in POPS.values() for size in (2.4e-3, -2.4e-3, 4e-4)
    ]
    spoiled += [rest * ~during(time - 1.5, seconds) for seconds in (0.002, 0.02, 0.09)]
    volts, after = np.hstack(spoiled), time[:, 0] >= 1.5

    def impulse(screened):  # in seconds of MVC
        extra = envelopes(chain, rate_hz, volts, screened) - envelopes(chain, rate_hz, rest)
        return np.abs(extra[after]).sum(axis=0) / rate_hz

    # At 200 Hz an artefact takes a few samples to recognise, and those are 25 ms.
    assert impulse(True).max() < (0.004 if rate_hz > 200 else 0.04) < impulse(False).max()
    verdicts, artefacts = judge(chain, rate_hz, volts)
    assert (verdicts == GOOD).all() and artefacts.any(axis=0).all()


def wave(time, seconds=0.012):
    return during(time, seconds) * np.sin(2 * np.pi * time / seconds)


@pytest.mark.parametrize("rate_hz", RATES_HZ[1:])
def test_a_lone_two_sided_pop_is_blanked(rate_hz):
    time, rest = emg(rate_hz, 2)
    pops = [size * wave(time - 1, s) for size in (3e-4, -2.4e-3) for s in (0.008, 0.012, 0.018)]
    volts = rest + np.hstack(pops)
    extra = envelopes(Chain(), rate_hz, volts) - envelopes(Chain(), rate_hz, rest)
    assert np.abs(extra).max() < 0.01
    assert (judge(Chain(), rate_hz, volts).verdicts == GOOD).all()


def test_a_large_motor_unit_that_keeps_firing_is_not_blanked():
    time, rest = emg(2000, 4)
    verdicts, artefacts = judge(Chain(), 2000, rest + 3e-4 * wave(time % 0.1) * (time >= 1))
    assert (verdicts == GOOD).all() and artefacts.sum() <= 1


def test_a_small_lone_action_potential_is_not_blanked():
    time, rest = emg(2000, 2)
    assert not judge(Chain(), 2000, rest + 5e-5 * wave(time - 1)).artefacts.any()


@pytest.mark.parametrize("feature", ["rms", "wl", "sm2"])
def test_a_windowed_feature_forgets_a_pop(feature):
    chain, (time, rest) = Chain(feature=feature, low_pass_hz=0), emg(1000, 1.5)
    clean, popped = envelopes(
        chain, 1000, np.hstack([rest, rest + 2e-3 * during(time - 1, 0.012)])
    ).T
    assert popped[1030:].max() < 1.2 * clean[500:].max()


@pytest.mark.parametrize("fill", ["zeros", "held"])
def test_a_dropout_in_a_contraction_is_bridged(fill):
    chain = chain_for("durandau", 2000)
    time, volts = emg(2000, 2.5, lambda t: 0.8 + 0 * t, count=20)
    volts += OFFSET_V / 2
    lost = np.where(during(time - 1.5, 0.08), 0 if fill == "zeros" else volts[2999], volts)
    clean, bridged = (envelopes(chain, 2000, v)[3120:3240].mean(axis=0) for v in (volts, lost))
    assert np.abs(bridged / clean - 1).max() < 0.5
    assert (judge(chain, 2000, lost).verdicts == GOOD).all()


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_ordinary_emg_passes_bit_for_bit(rate_hz):
    """Instant steps to full effort, a tremor, and a heartbeat, each over hum that has no notch."""
    chain = chain_for("durandau", rate_hz, boost=False)
    time, steps = emg(rate_hz, 8, lambda t: t % 0.8 > 0.6, count=20)
    _, tremor = emg(rate_hz, 8, lambda t: np.maximum(0, np.sin(2 * np.pi * 5.5 * t)), count=4)
    beat = (time % 0.83 - 0.4) / 0.012
    heart = emg(rate_hz, 8)[1] + 1.5e-4 * (1 - beat**2) * np.exp(-(beat**2) / 2)
    volts = np.hstack([steps, tremor, heart])
    volts += hum(time, 50, np.resize([0, 3e-5], volts.shape[1]))
    verdicts, artefacts = judge(chain, rate_hz, volts)
    assert (verdicts == GOOD).all()
    assert artefacts.sum() <= (0 if rate_hz > 200 else 2)
    untouched = volts[:, ~artefacts.any(axis=0)]
    np.testing.assert_array_equal(
        envelopes(chain, rate_hz, untouched), envelopes(chain, rate_hz, untouched, screened=False)
    )


@pytest.mark.parametrize("rate_hz", RATES_HZ[1:])
@pytest.mark.parametrize("start_s", [0, 1])
def test_stimulation_is_blanked_and_named(rate_hz, start_s):
    time, rest = emg(rate_hz, 3)
    trains = [
        pulses(time, hertz, width_s, biphasic)
        for hertz in (20, 33, 50)
        for width_s in (0.0002, 0.001, 0.002)
        for biphasic in (False, True)
        if width_s * rate_hz >= 1 or hertz != 33  # or most pulses fall between the samples
    ]
    volts = rest + np.hstack(trains) * (time >= start_s)
    verdicts = judge(Chain(), rate_hz, volts).verdicts
    assert (verdicts[round((start_s or 0.7) * rate_hz + 0.4 * rate_hz) :] != GOOD).all()
    assert {VERDICTS[verdict] for verdict in verdicts[-1]} == {"artefacts"}
    assert not start_s or envelopes(Chain(), rate_hz, volts).max() < 0.02


def test_a_jump_that_lasts_is_not_made_up_for_ever():
    time, rest = emg(2000, 3)
    verdicts = judge(Chain(), 2000, rest + OFFSET_V * (time > 1)).verdicts[:, 0]
    assert [VERDICTS[verdicts[n]] for n in (2400, 2600, -1)] == ["good", "artefacts", "good"]


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("notch_hz", [0, 50, 60])
def test_strong_hum_is_named_unless_it_is_notched(preset, rate_hz, notch_hz):
    chain, (time, rest) = chain_for(preset, rate_hz, mains_hz=notch_hz), emg(rate_hz, 1.5)
    volts = rest + np.hstack([hum(time, 49.9), hum(time, 60.1), hum(time, 60, 2e-5)]) * (time > 1)
    found = [VERDICTS[verdict] for verdict in judge(chain, rate_hz, volts).verdicts[-1]]
    assert found == [*("good" if hz == notch_hz else "mains" for hz in (50, 60)), "good"]


@pytest.mark.parametrize("feature", ["rectify", "rms", "ssi", "wl", "dasdv", "ttp", "sm3"])
def test_hum_is_sized_in_each_features_own_unit(feature):
    chain, (time, rest) = Chain(feature=feature), emg(1000, 2)
    volts = rest + hum(time, 60)
    level = running(chain, 1000, mvc=1).run(volts)[-1, 0]
    found = [judge(chain, 1000, volts, level / share).verdicts[-1, 0] for share in (0.07, 0.14)]
    assert [VERDICTS[verdict] for verdict in found] == ["good", "mains"]


def wrong_at(arrivals, stated_hz=2000):
    """For (count, stamp) pairs: the stamps at which the rate is held to be wrong."""
    check, wrong = rate_check(stated_hz), []
    for count, stamp in arrivals:
        Step(check_rate, check, int(count), float(stamp))()
        if check.wrong:
            wrong.append(stamp)
    return wrong


@pytest.mark.parametrize("real_hz", [1000, 1600, 2500, 4000])
def test_a_wrong_rate_is_noticed_and_forgiven(real_hz):
    time = np.arange(0, 10, 0.01)
    wrong = wrong_at(zip(np.cumsum(np.where(time < 5, real_hz, 2000)) // 100, time, strict=True))
    assert 1.9 < wrong[0] < 2.1 and 6 < wrong[-1] < 7.6


def test_bursts_stalls_and_lost_packets_are_no_wrong_rate():
    rng, time = np.random.default_rng(0), np.arange(0, 600, 0.1)
    late = np.maximum.accumulate(time + rng.uniform(0, 0.1, len(time)))
    assert not wrong_at(zip(2000 * time, late, strict=True))
    heard = time % 3 > 1  # a third of the time the host stalls, and loses what came meanwhile
    assert not wrong_at(zip(200 * np.cumsum(heard)[heard], time[heard], strict=True))
    time = np.arange(0, 600, 0.01)
    assert not wrong_at(zip(20 * np.cumsum(rng.random(len(time)) > 0.03), time, strict=True))


def at_rest(name, model):
    rig = rig_in(name, model, "assist")
    rig.world.wearer.begin(tasks.relax())
    rig.run(3)
    return rig


def spoil_from_now(stream, change):
    """`change` takes the time since now, as a column, and the samples."""
    first, push = stream.written, type(stream).push

    def spoiled(samples, newest_time):
        time = (stream.written - first + np.arange(len(samples)))[:, None] / stream.rate_hz
        push(stream, change(time, samples), newest_time)

    stream.push = spoiled


@pytest.mark.parametrize("name", ["exoskeleton", "exoskeleton-elbow", "exosuit", "mr-orthosis"])
def test_a_pop_does_not_move_a_resting_arm(models, name):
    rig = at_rest(name, models(name))
    flexors = np.array([muscle.startswith(("bi", "br")) for muscle in rig.rig.muscles])
    angle, stream = rig.world.robot.limb[limb.ANGLE], rig.controller.muscles.stream
    for pop in ("square", "slow decay", "round"):
        spoil_from_now(stream, lambda t, v, pop=pop: v + 2.4e-3 * flexors * POPS[pop](t))
        start = angle.copy()
        for _ in range(30):
            rig.run(0.02)
            assert np.degrees(np.abs(angle - start)).max() < 3
    assert rig.faults == []


@pytest.mark.parametrize("name", ["exoskeleton", "exoskeleton-elbow", "exosuit"])
def test_a_two_sided_pop_does_not_move_a_resting_arm(models, name):
    rig = at_rest(name, models(name))
    flexors = np.array([muscle.startswith(("bi", "br")) for muscle in rig.rig.muscles])
    spoil_from_now(rig.controller.muscles.stream, lambda t, v: v + 1e-3 * flexors * wave(t))
    angle = rig.world.robot.limb[limb.ANGLE]
    start = angle.copy()
    for _ in range(40):
        rig.run(0.02)
        assert np.degrees(np.abs(angle - start)).max() < 3
    assert rig.faults == []


FAULTS = {
    "emg_artefacts": lambda t, v: v + pulses(t, 30, 0.0005),
    "emg_mains": lambda t, v: v + hum(t, 60),
    "emg_rate": lambda t, v: v[:1],
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_lasting_fault_ends_assistance_under_its_name(model, cause):
    rig = at_rest("exoskeleton", model)
    spoil_from_now(rig.controller.muscles.stream, FAULTS[cause])
    rig.run(2.6 if cause == "emg_rate" else 0.5)
    status = rig.send("status")
    assert status["state"] == "degraded"
    assert status["fault"].startswith(cause) and status["emg"].startswith(cause)


def test_live_estimates_equal_predict_and_replay_through_a_pop(model, tmp_path):
    rig = rig_in("exoskeleton", model, "assist")
    stream, path = rig.controller.muscles.stream, tmp_path / "pop.xdf"
    spoil_from_now(stream, lambda t, v: v + 2e-3 * during(t % 0.3, 0.012))
    rig.run(0.003)  # the recording begins inside the pop
    rig.send("record", action="start", path=str(path))
    rig.run(0.5)
    rig.send("record", action="stop")
    assert cli_json("replay", path)["mismatches"] == 0
    envelope = model.envelope(stream.rate_hz)
    offline = envelope.run(stream.rows(0, stream.seen)[:, :-1])[-1]
    np.testing.assert_array_equal(rig.controller.signals["envelope"], offline)
    assert envelope.guards["burden"].max() > 0


def test_an_early_recording_is_replayed_without_the_screens(model):
    rig = rig_in("exoskeleton", model, "transparent")
    rig.controller.muscles.stop_screening()
    spoil_from_now(rig.controller.muscles.stream, FAULTS["emg_artefacts"])
    rig.run(0.5)
    assert rig.controller.muscles.good and rig.controller.signals["envelope"].min() > 0.1


def doctors_findings(volts, real_hz=2000, model=None):
    stream = Stream("emg", [Channel("emg.biceps", "V")], 2000)
    rows = np.column_stack([volts, np.arange(len(volts)) / real_hz])
    seconds = len(rows) / real_hz
    found = check_stream(load_profile("estimator"), "emg", stream, rows, seconds, 0.0, model)
    return [f"{finding.verdict}: {finding.detail}" for finding in found]


def test_the_doctor_gives_the_loops_verdict():
    time, rest = emg(2000, 2)
    rest += OFFSET_V
    assert [text[:2] for text in doctors_findings(rest)] == ["ok", "ok"]
    assert doctors_findings(rest + hum(time, 60))[1].startswith("fail: mains")
    assert doctors_findings(rest + pulses(time, 30, 0.001))[1].startswith("fail: artefacts")
    assert "blanked: 1" in doctors_findings(rest * ~during(time - 1, 0.02))[1]
    assert doctors_findings(rest, real_hz=1000)[0].startswith("fail: 1000 Hz")


def test_the_dashboard_names_stimulation_and_counts_pops():
    time, rest = emg(2000, 1)
    check = ElectrodeCheck(2000)
    found = check.judge((rest + 2e-3 * during(time - 0.5, 0.012))[:, 0], Quality())
    assert (found["verdict"], found["artefacts"]) == ("poor", 1)
    found = check.judge((rest + pulses(time, 30, 0.001))[:, 0], Quality())
    assert found["verdict"] == "bad" and "stimulator" in found["advice"]


def calibrated(tmp_path, spoil):
    def effort(time):
        return np.maximum(0, np.sin(2 * np.pi * time / 5)) * (time > 2.5)

    time, volts = emg(1000, 20, effort)
    trial = write_csv(
        tmp_path / "trial.csv", time=time, biceps=spoil(time, volts), elbow=20 * effort(time)
    )
    columns = ("--emg", "biceps", "--torque", "elbow")
    result = cli("calibrate", "linear", trial, *columns, "-o", tmp_path / "model.json")
    assert result.code == 0, result.err
    model = controllerd.load_model(tmp_path / "model.json")
    return model.muscles[0].mvc, model.scores["torques"]["elbow"]["nrmse"], result.err


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (
            lambda t: 9e-3 * during(t - 9, 0.03),
            "biceps had brief artefacts blanked: 1, the first 9.0",
        ),
        (lambda t: during(t - 8, 1) * pulses(t, 30, 0.001), "biceps has too many artefacts"),
        (lambda t: during(t - 8, 1) * hum(t, 60, 2e-3), "biceps is mostly mains hum"),
    ],
    ids=["pop", "stimulation", "hum"],
)
def test_calibrate_names_bad_emg_and_is_not_misled(tmp_path, spoil, told):
    mvc, error, said = calibrated(tmp_path, lambda t, v: v)
    assert "biceps" not in said
    spoiled_mvc, spoiled_error, said = calibrated(tmp_path, lambda t, v: v + spoil(t))
    assert told in " ".join(said.split())
    assert spoiled_mvc == pytest.approx(mvc, rel=0.01) and spoiled_error < 1.15 * error


def test_calibrate_names_a_recording_that_came_at_half_its_rate(model, tmp_path):
    rig, path = rig_in("exoskeleton", model, "transparent"), tmp_path / "half.xdf"
    spoil_from_now(rig.controller.muscles.stream, FAULTS["emg_rate"])
    rig.run(0.1)
    rig.send("record", action="start", path=str(path))
    rig.run(1)
    rig.send("record", action="stop")
    with pytest.warns(UserWarning, match="not the 2000 Hz that it states"):
        read_recording(Trial(path), "V", model.electrodes)


def real_recordings(data):
    """Each one's path, columns and mains frequency, and whether it holds envelopes."""
    for fold in json.loads((data / "people" / "folds.json").read_text()):
        for name in (*fold["fit"], *fold["score"]):
            yield data / "people" / name, fold["emg"], fold.get("mains_hz", 50), "envelope" in fold
    yield data / "shoulder" / "analogs.csv", ",".join(f"EMG{n}" for n in range(1, 12)), 60, False
    yield data / "formats" / "spike2" / "max_push1.mat", "EMG", 50, False
    yield data / "formats" / "opensignals" / "1_1.txt", "CH1,CH2", 50, False
    yield data / "formats" / "delsys" / "truncated_trigno_sample.csv", "*EMG*", 60, False
    for walk in ("walk36", "walk45"):
        yield data / "gait" / walk / "emgFilt.sto", "*", 50, True


@pytest.mark.filterwarnings("ignore:.*rows in its header")
def test_real_emg_is_trusted_and_hardly_blanked(data):
    artefacts, seconds = 0, 0.0
    for path, names, mains_hz, is_envelope in dict.fromkeys(real_recordings(data)):
        columns = Trial(path).select(names)
        table = columns[0].table
        time = table.checked_time(None)
        volts = np.column_stack([column.stored for column in columns])
        rate_hz = table.even_rate_hz(time, None)
        band_hz = [20, min(450, 0.475 * rate_hz)]
        chain = None if is_envelope else Chain(mains_hz=mains_hz, band_pass_hz=band_hz)
        electrodes = Electrodes(chain, [Source(name=f"m{n}") for n in range(len(columns))])
        recording = Recording(path.name, rate_hz, time, volts, volts[:, :0], volts[:, :0])
        found = electrodes.screened([recording])[1][0].judged
        # The Trigno's export opens with 0.1 s of zeros, which are truly flat.
        start = round(0.7 * rate_hz) if "trigno" in path.name else 0
        assert (found.verdicts[start:] == GOOD).all(), path
        artefacts += found.artefacts.sum()
        seconds += volts.size / rate_hz * (not is_envelope)
    assert artefacts / seconds < 0.05
