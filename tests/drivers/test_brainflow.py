"""The BrainFlow driver on the real library's synthetic and playback boards."""

import gc
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.hal import BadInput, DeviceError, Feed, Rig, Scaled, clock
from controllerd.settings import validated
from controllerd_drivers import brainflow_library
from controllerd_drivers.brainflow import BrainFlow
from controllerd_drivers.brainflow_counter import CountedFeed, PackageCounter
from emulators import example
from support import cli_json, wait_for

FIRST = [{"source": 1, "channel": "emg.a"}]


def made(**section):
    return BrainFlow(validated(BrainFlow.Settings, {"inputs": FIRST} | section), Rig(1000))


def test_the_example_runs_under_bridge_as_it_stands():
    samples = cli_json("bridge", example("brainflow"), "--duration", 0.5)
    assert samples["samples"]["board.emg"] > 50


def test_each_emg_board_can_be_declared_with_its_own_rate_and_last_channel():
    library, boards = brainflow_library.load(), 0
    for board in set(library.BoardIds) - {-100, -2, -3}:
        description = library.BoardShim.get_board_descr(board)
        if rows := description.get("emg_channels"):
            inputs = [{"source": len(rows), "channel": "emg.a", "unit": "V"}]
            (stream,) = made(board=board.name, inputs=inputs).streams
            assert stream.rate_hz == description["sampling_rate"]
            boards += 1
    assert boards >= 28


def test_a_source_is_the_boards_own_channel_in_volts_and_outlives_a_twin_of_its_session():
    driver = made(board=-1, inputs=[{"source": 5, "channel": "emg.a"}])
    (stream,) = driver.streams
    with closing(driver):
        driver.open()
        with closing(made(board=-1)) as twin, pytest.raises(DeviceError, match="only once"):
            twin.open()
        del twin
        gc.collect(1)
        wait_for(lambda: driver.read(0) or stream.written >= 100)
    assert stream.rows(0, 100)[:, 0].mean() == pytest.approx(50e-6, rel=0.2)  # its offset
    assert stream.newest_time <= clock()


def test_a_played_file_skips_a_short_loss_and_has_nan_for_a_long_one(tmp_path):
    numbers, table = np.r_[0:250, 262:300, 350:400], np.zeros((338, 24))
    table[:, 0], table[:, 1], table[:, 22] = numbers % 256, numbers, 1e9 + numbers / 4000
    np.savetxt(tmp_path / "emg.tsv", table, "%.5f", "\t")
    driver = made(board="playback-file", master_board="cyton-wifi", file=str(tmp_path / "emg.tsv"))
    (stream,) = driver.streams
    with closing(driver):
        driver.open()
        wait_for(lambda: driver.read(0) or stream.written >= 388)
    expected = np.r_[0:250, 262:300, [np.nan] * 50, 350:400]
    assert 1e6 * stream.rows(0, stream.written)[:, 0] == pytest.approx(expected, nan_ok=True)


def counted(*bursts):
    """Sample n of a 1 kHz Cyton reads n. Each burst is its samples' numbers and when it arrives."""
    feed = Feed("emg", [Scaled(channel="emg.a", unit="V")], 1000)
    counter = CountedFeed(feed, 5, max_dropout_s=0.02)
    for numbers, arrived in bursts:
        counter.push(numbers[:, None].astype(float), numbers % 256.0, arrived)
    return feed.stream.rows(0, feed.stream.written).T


def test_samples_keep_their_own_times_across_a_loss_and_in_a_backlog():
    values, times = counted((np.r_[0:250, 262:300], 0.299), (np.r_[300:310], 0.45))
    assert times == pytest.approx(values / 1000, abs=3e-4)


def test_the_loss_of_a_whole_turn_of_the_counter_is_noticed():
    values, times = counted((np.r_[0:50], 0.049), (np.r_[306:350], 0.349))
    assert values == pytest.approx(np.r_[0:50, [np.nan] * 256, 306:350], nan_ok=True)
    assert times == pytest.approx(np.arange(350) / 1000)


@pytest.mark.parametrize(
    ("board", "number_of"),
    [
        (0, lambda n: n % 256),
        (2, lambda n: (2 * n + 1) % 256),
        (1, lambda n: n // 2 % 100 + 101),
        (24, lambda n: n + 10**6),
    ],
)
@given(st.lists(st.integers(0, 45), min_size=1, max_size=30), st.integers(1, 9))
def test_the_counter_finds_each_loss_however_the_samples_are_split(board, number_of, gaps, size):
    lost = np.ravel([[2 * gap, 0] for gap in [0, *gaps]])
    numbers = number_of(np.cumsum(lost + 1) - 1).astype(float)
    counter = PackageCounter(board)
    found = [counter.lost_before(numbers[at : at + size]) for at in range(0, len(numbers), size)]
    assert np.concatenate(found).tolist() == lost.tolist()


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"board": "cytn"}, "did you mean 'cyton'"),
        ({"board": 999}, "no board 999"),
        ({"board": -2}, "multicast"),
        ({"board": "muse-2"}, "has 0 EMG channels"),
        ({"board": "ganglion", "inputs": [{"source": 5, "channel": "emg.a"}]}, "has 4 EMG"),
        ({"board": "gforce-pro"}, "state `unit`"),
        ({"board": "playback-file"}, "needs `file` and `master_board`"),
        ({"board": -3, "master_board": -3, "file": "a"}, "master_board"),
    ],
)
def test_a_mistake_in_the_section_is_refused_at_load(section, words):
    with pytest.raises(BadInput, match=words):
        made(**section)


def test_a_wrong_rate_and_an_absent_file_are_explained_in_one_line(tmp_path, capfd):
    absent = {"board": -3, "master_board": 0, "file": str(tmp_path / "absent")}
    for section, words in ({"board": -1, "rate_hz": 1000}, "at 250 Hz"), (absent, "absent' exists"):
        with closing(made(**section)) as driver, pytest.raises(DeviceError, match=words):
            driver.open()
    assert capfd.readouterr().err == ""
