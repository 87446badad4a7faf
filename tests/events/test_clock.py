"""Stamps of arrival, with the true time of every sample known."""

import numpy as np
import pytest
from streams_support import eeg_stream, marker_stream, noise, stamped_on_arrival, write_xdf

import p300dl
from p300dl.events.clock import SampleClock, _floor, burst_seconds, measure_rate
from p300dl.events.counter import LossFiller
from p300dl.events.stamps import place_markers

TRUE = 1000 + np.arange(14_400) / 256.05
FLASHES = np.arange(300, 14_000, 97)
RANDOM = np.random.default_rng(0)
DELAYS = {
    "prompt": RANDOM.uniform(0, 0.002, 4000),
    "scattered": RANDOM.exponential(0.01, 4000),
    "stalls": 0.15 * (RANDOM.random(4000) < 0.02),
    "a stall of 3 s": 3.0 * (np.arange(4000) == 60),
}
stampings = pytest.mark.parametrize("counted_back", [None, 256], ids=["stamped when read", "counted back"])


def find_gaps(stamps, sfreq):
    return SampleClock(stamps, sfreq).gaps


def spread(true, delays, packet=12):
    """As BrainFlow stamps a Muse: evenly since the last packet's arrival, in Unix time to the microsecond."""
    arrived = stamped_on_arrival(true, packet, delays, counted_back=256)[packet - 1 :: packet]
    return np.interp(np.arange(len(true)), packet * np.arange(len(arrived) + 1) - 1, [true[0], *arrived]).round(6)


@stampings
@pytest.mark.parametrize("delays", DELAYS)
@pytest.mark.parametrize("packet", [2, 12, 120])
def test_late_packets_move_no_flash_and_are_no_loss(packet, delays, counted_back):
    stamps = stamped_on_arrival(TRUE, packet, DELAYS[delays], counted_back=counted_back)
    samples, breaks = place_markers(stamps, TRUE[FLASHES], 256)
    # Of the few bursts in the first seconds, even the earliest may be some samples late.
    assert np.abs(samples - FLASHES).max() <= (5 if (packet, delays) == (120, "scattered") else 1)
    assert not len(breaks)
    assert measure_rate(stamps) == pytest.approx(256.05, abs=0.06)


@stampings
@pytest.mark.parametrize("delays", ["prompt", "scattered", "stalls"])
@pytest.mark.parametrize("packet", [12, 120])
def test_one_lost_packet_among_late_ones_is_found(packet, delays, counted_back):
    kept = np.delete(np.arange(len(TRUE)), slice(6000, 6000 + packet))
    stamps = stamped_on_arrival(TRUE[kept], packet, DELAYS[delays], counted_back=counted_back)
    flashes = FLASHES[np.abs(FLASHES - 6000) > 300]
    samples, breaks = place_markers(stamps, TRUE[flashes], 256)
    assert breaks.tolist() == [pytest.approx(6000, abs=12)]
    assert np.abs(kept[samples] - flashes).max() <= 5
    assert measure_rate(1000 * stamps) == pytest.approx(0.25605, abs=1e-4)


def test_losses_in_quick_succession_are_all_found():
    kept = np.delete(np.arange(5000), [1000, 1100, 1101, 1300, 4990])
    assert find_gaps(TRUE[kept], 256).tolist() == [1000, 1099, 1297, 4986]


def test_a_sender_that_sleeps_between_chunks_and_never_catches_up_loses_nothing():
    random = np.random.default_rng(0)
    sent = np.cumsum(0.04 + random.exponential(0.0004, 1500) + 0.008 * (random.random(1500) < 0.02))
    stamps = (sent[:, None] - np.arange(10)[::-1] / 250).ravel()
    assert not len(find_gaps(stamps, 250))
    assert find_gaps(np.delete(stamps, slice(5000, 5010)), 250).tolist() == [5000]


def test_a_recording_that_ends_within_a_burst_has_no_gap():
    assert not len(find_gaps(stamped_on_arrival(TRUE, 120, DELAYS["prompt"])[:-100], 256))


def test_what_is_settled_live_is_what_the_file_gives_and_only_a_loss_waits_long():
    kept = np.delete(np.arange(4800), slice(2400, 2424))
    stamps = stamped_on_arrival(TRUE[kept], 12, DELAYS["stalls"], counted_back=256)
    gaps, waits = find_gaps(stamps, 256), {}
    for size in range(1, len(stamps), 7):
        clock = SampleClock(stamps[:size], 256, final=False)
        so_far, settled = clock.gaps, clock.settled
        assert so_far.tolist() == gaps[gaps < settled].tolist()
        waits[settled] = (size - settled) / 256
    assert (gaps.tolist(), waits.pop(2400)) == ([2400], pytest.approx(2, abs=0.1))
    assert max(waits.values()) < 0.3


def test_the_floor_is_the_line_of_the_linear_programme():
    from scipy.optimize import linprog

    index = np.arange(301)
    delay = 0.01 * index + np.random.default_rng(1).exponential(2, 301)
    best = linprog([-149.5, -1], np.column_stack([index, index * 0 + 1]), delay, bounds=(None, None)).x
    np.testing.assert_allclose(_floor(delay, 300, 256), best[0] * index + best[1], atol=1e-6)


@pytest.mark.parametrize("packet", [1, 8, 120])
def test_a_few_seconds_give_the_rate_and_the_length_of_bursts(packet):
    stamps = 1.7e9 + stamped_on_arrival(np.arange(1800) / 250, packet, DELAYS["prompt"] / 4)
    assert (measure_rate(stamps), burst_seconds(stamps, 250)) == (250, packet / 250)


@pytest.mark.parametrize("seed", range(40))
def test_damaged_stamps_give_samples_within_the_signal_or_none(seed):
    random = np.random.default_rng(seed)
    steps = random.choice([0, 1, 1, 1, 2, -1, 300, -300, 1e12], random.integers(1, 400), p=random.dirichlet([0.3] * 9))
    stamps = np.cumsum(steps * random.choice([1, random.random()])) / 256
    times = np.append(random.choice(stamps, 20) + random.normal(0, 0.1, 20), [np.nan, -1e18, 1e18])
    samples, breaks = place_markers(stamps, times, random.choice([0.01, 256, 256, 1e6]))
    assert ((samples >= -1) & (samples < len(stamps))).all() and (np.diff([0, *breaks, len(stamps)]) > 0).all()
    assert (rate := measure_rate(stamps)) is None or 0 < rate < np.inf


@pytest.mark.parametrize("stamps", [[], [1], [5, 5, 5], [3, 2, 1], [np.nan, np.nan], [0, 1e308, -1e308]])
def test_stamps_that_tell_no_rate(stamps):
    assert measure_rate(np.array(stamps, float)) is None


@stampings
@pytest.mark.parametrize("packet", [1, 12, 120])
@pytest.mark.parametrize("true_rate", [200, 230, 244, 282])
def test_a_stream_at_another_rate_than_it_states_moves_no_flash(true_rate, packet, counted_back):
    true = 1000 + np.arange(len(TRUE)) / true_rate
    stamps = stamped_on_arrival(true, packet, DELAYS["prompt"] + DELAYS["stalls"], counted_back=counted_back)
    samples, breaks = place_markers(stamps, true[FLASHES], 256)
    # Counted back at too low a rate, a chunk's first stamps are earlier than their samples, which nothing can show.
    too_early = packet * max(0, true_rate / counted_back - 1) if counted_back else 0
    assert (np.abs(samples - FLASHES).max() <= 3 + too_early, breaks.tolist()) == (True, [])


def test_a_stream_that_slows_down_for_a_while_is_followed_within_two_seconds():
    true = np.cumsum(np.where(np.abs(np.arange(len(TRUE)) - 7000) < 2500, 1 / 230, 1 / 256))
    samples, breaks = place_markers(stamped_on_arrival(true, 4, DELAYS["prompt"]), true[FLASHES], 256)
    errors = np.abs(samples - FLASHES)
    away_from_changes = np.abs(np.abs(FLASHES - 7000) - 2500) > 600
    assert errors[away_from_changes].max() <= 3 and len(breaks) <= 10


def test_heavy_losses_within_uneven_bursts_are_gaps_and_move_no_flash_far():
    random = np.random.default_rng(0)
    kept = np.flatnonzero((np.abs(TRUE - 1030) > 10) | (random.random(len(TRUE)) > 0.4))
    deliveries = 1000 + np.cumsum(np.concatenate([[0.48] * 41, random.uniform(0.05, 0.3, 120), [0.48] * 40]))
    stamps = deliveries[deliveries.searchsorted(TRUE[kept])]
    samples, breaks = place_markers(stamps, TRUE[FLASHES], 256)
    clean = np.abs(TRUE[FLASHES] - 1030) > 11
    assert np.abs(kept[samples] - FLASHES)[clean].max() <= 2
    assert np.abs(samples - kept.searchsorted(FLASHES))[samples >= 0].max() <= 30
    assert len(breaks) > 20 and (np.abs(stamps[breaks] - 1030) < 11).all()


LOST_PACKETS = [100, 103, 104, 500, 900]
ARRIVED = np.delete(np.arange(len(TRUE)).reshape(-1, 12), LOST_PACKETS, axis=0).ravel()
LOSSES = np.flatnonzero(np.diff(ARRIVED) > 1) + 1
MUSE_COUNTER = (65_000 + ARRIVED // 12) % 2**16


@pytest.mark.parametrize("delays", ["prompt", "scattered"])
def test_spread_stamps_hide_no_lost_packet(delays):
    stamps = spread(1.7e9 + TRUE[ARRIVED], DELAYS[delays])
    samples, breaks = place_markers(stamps, 1.7e9 + TRUE[FLASHES], 256)
    assert breaks.tolist() == pytest.approx(LOSSES.tolist(), abs=12)
    assert np.abs(ARRIVED[samples] - FLASHES)[samples >= 0].max() <= 3 and (samples < 0).sum() <= 2


def test_a_counter_finds_losses_that_lateness_hides():
    stamps = spread(TRUE[ARRIVED], np.random.default_rng(1).uniform(0, 0.1, 4000))
    samples, breaks = place_markers(stamps, TRUE[FLASHES], 256, MUSE_COUNTER)
    assert breaks.tolist() == LOSSES.tolist()
    assert np.abs(ARRIVED[samples] - FLASHES)[samples >= 0].max() <= 6 and (samples < 0).sum() <= 2


def test_a_counter_in_twos_that_wraps_finds_one_lost_sample_in_a_burst():
    kept = np.delete(np.arange(len(TRUE)), [1000, 6400])
    stamps = stamped_on_arrival(TRUE[kept], 120, DELAYS["prompt"])
    assert place_markers(stamps, np.zeros(0), 256, 2 * kept % 256)[1].tolist() == [1000, 6399]


@pytest.mark.parametrize(
    "counter",
    [
        np.zeros(len(TRUE)),
        RANDOM.normal(size=len(TRUE)),
        np.resize([*range(128), 230], len(TRUE)),  # every 129th value tells the battery's charge
        np.where(np.arange(len(TRUE)) == 5, np.nan, np.arange(len(TRUE))),
    ],
)
def test_a_column_that_only_looks_like_a_counter_changes_nothing(counter):
    samples, breaks = place_markers(stamped_on_arrival(TRUE, 4, DELAYS["prompt"]), TRUE[FLASHES], 256, counter)
    assert (np.abs(samples - FLASHES).max() <= 1, breaks.tolist()) == (True, [])


@pytest.mark.parametrize("chunk", [5, 12, 1000])
def test_a_live_signal_gets_nan_for_each_lost_sample_however_it_is_chunked(chunk):
    filler, stamps = LossFiller(256), spread(TRUE[ARRIVED], DELAYS["scattered"])
    parts = (slice(start, start + chunk) for start in range(0, 7200, chunk))
    chunks = [filler.fill(ARRIVED[part, None].astype(float), stamps[part], MUSE_COUNTER[part]) for part in parts]
    samples, stamps = (np.concatenate(column) for column in zip(*chunks, strict=True))
    numbers = np.arange(len(samples))
    np.testing.assert_array_equal(samples[:, 0], np.where(np.isin(numbers, ARRIVED), numbers, np.nan))
    assert (stamps >= TRUE[numbers] - 1e-4).all()


def test_an_xdf_file_names_the_stretch_in_which_samples_were_lost(tmp_path, caplog):
    kept = np.delete(np.arange(6000), np.r_[2560:2600, 2700:2750, 2900:2944])
    signal = eeg_stream(noise(len(kept)), stamps=1000 + kept / 128)
    markers = marker_stream([(at, "Target" if at % 500 == 0 else "NonTarget") for at in range(100, 2000, 100)])
    assert len(p300dl.read(write_xdf(tmp_path / "run.xdf", signal, markers)).breaks) == 3
    assert "samples were lost from 20.0 to 23.0 s" in caplog.text
