import numpy as np
import pytest
from mne_support import save_raw, to_raw
from support import write_plain_ny

import p300dl
from p300dl import P300Error
from p300dl.events.triggers import trigger_events

SFREQ = 250


def events(*stretches, sfreq=SFREQ):
    """The events of a line given as (code, samples)."""
    return trigger_events(np.repeat(*zip(*stretches, strict=True)), sfreq, "the run")


def blank(n_samples, sfreq=SFREQ):
    data = np.random.default_rng(0).normal(0, 10, (2, n_samples))
    return p300dl.Recording(data, sfreq, ("Cz", "Pz"), p300dl.Acts.build(sample=[], act=[], lit=np.zeros((0, 0))))


def read_line(folder, line, **options):
    path = folder / f"{len(list(folder.iterdir()))}_raw.fif"
    return p300dl.read(save_raw(to_raw(blank(len(line)), triggers={"STI 014": line}), path), **options).acts


def oddball(n_stimuli=50, interval=0.9, seed=0):
    """Onsets, and which are rare: a fifth, never two in a row."""
    random = np.random.default_rng(seed)
    n_rare = n_stimuli // 5
    rare = np.sort(random.choice(n_stimuli - n_rare, n_rare, replace=False)) + np.arange(n_rare)
    onsets = np.round(SFREQ * (1 + interval * np.arange(n_stimuli))).astype(int) + random.integers(-2, 3, n_stimuli)
    return onsets, np.isin(np.arange(n_stimuli), rare)


def line_of(*pairs, width=2):
    line = np.zeros(max(onsets.max() for onsets, _ in pairs) + 2 * SFREQ)
    for onsets, codes in pairs:
        line[onsets + np.arange(width)[:, None]] = codes
    return line


def with_presses(interval=0.9, codes=(1, 2), lags=(0.35, 0.55)):
    onsets, rare = oddball(interval=interval)
    presses = onsets[rare] + np.round(SFREQ * np.linspace(*lags, rare.sum())).astype(int)
    return line_of((onsets, codes[0]), (presses, codes[1])), onsets, rare


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(0, 9), (6, 1), (7, 4), (0, 9)], [(9, 7)]),
        ([(0, 9), (7, 4), (6, 1), (0, 9)], [(9, 7)]),
        ([(0, 9), (4, 1), (6, 1), (7, 4), (3, 1), (0, 9)], [(9, 7)]),
        ([(0, 9), (3, 9), (7, 1), (4, 9)], [(9, 3), (18, 4)]),
        ([(0, 9), (6, 1), (7, 1), (0, 9), (2, 2), (0, 9)], [(9, 7), (20, 2)]),
        ([(0, 9), (5, 1), (10, 4), (0, 9)], [(9, 10)]),
    ],
    ids=["rising", "falling", "over two samples", "between codes", "short pulses", "on a slope"],
)
def test_settling_bits_are_no_events(stretches, expected, caplog):
    assert events(*stretches) == expected
    assert caplog.text.count("bits settle") == 1


def test_bits_may_settle_over_several_samples_at_a_high_rate():
    assert events((0, 90), (6, 3), (7, 40), (0, 90), sfreq=4096) == [(90, 7)]
    assert events((0, 90), (6, 3), (7, 40), (0, 90)) == [(90, 6), (93, 7)]


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(0, 9), (1, 1), (3, 1), (0, 9), (1, 1), (0, 9), (2, 1), (0, 9)], [(9, 1), (10, 3), (20, 1), (30, 2)]),
        ([(1, 30), (3, 30), (1, 30), (2, 30)], [(0, 1), (30, 3), (60, 1), (90, 2)]),
        ([(0, 9), (-1, 50), (np.nan, 9), (1, 50)], [(9, -1), (68, 1)]),
        ([(255, 99)], []),
        ([(code, 1) for code in range(99)], []),
    ],
    ids=["brief codes in a row", "no rest between codes", "long and negative", "at rest", "a counter"],
)
def test_lines_that_need_no_mending(stretches, expected, caplog):
    assert events(*stretches) == expected and not caplog.text


@pytest.mark.parametrize("last", [1, 128])
def test_a_trigger_that_comes_while_another_is_held_repeats_neither(last):
    plain = [(0, 9), (1, 20)] * 3
    assert events(*plain, (129, 5), (last, 5), (0, 9)) == [(9, 1), (38, 1), (67, 1), (87, 128)]


def test_nine_digits_whose_lowest_bit_comes_late(tmp_path):
    codes = np.concatenate([np.random.default_rng(seed).permutation(9) + 1 for seed in range(10)])
    onsets = 200 + 31 * np.arange(90)
    line = line_of((onsets, codes), width=5)
    line[onsets] = np.where(codes & (codes - 1), codes & (codes - 1), codes)
    acts = read_line(tmp_path, line, events={"objects": "1-9", "attended": 6})
    assert acts.sample.tolist() == onsets.tolist() and acts.label.tolist() == (codes == 6).tolist()
    assert len(acts.slices()) == 1 and acts.candidates[acts.target[0]] == "6"


def test_a_trigger_logged_at_every_sample_is_one_flash(tmp_path):
    onsets, rare = oddball()
    held, codes = (onsets[:, None] + np.arange(6)).ravel(), np.repeat(rare + 1, 6)
    data = blank(held[-1] + 500).data
    from_markers = p300dl.from_arrays(data, SFREQ, ["Cz", "Pz"], onsets=held, markers=codes)
    from_tags = p300dl.read(write_plain_ny(tmp_path / "held.npz", codes, onsets=held, sfreq=SFREQ))
    for acts in (from_markers.acts, from_tags.acts):
        assert (acts.sample.tolist(), acts.label.tolist()) == (onsets.tolist(), rare.tolist())


def test_a_press_is_no_flash_and_marks_the_stimulus_before_it(tmp_path, caplog):
    line, onsets, rare = with_presses()
    acts = read_line(tmp_path, line)
    assert (acts.sample.tolist(), acts.label.tolist(), acts.is_oddball) == (onsets.tolist(), rare.tolist(), True)
    assert len(caplog.records) == 1 and "code 2 comes 0.36 to 0.54 s" in caplog.text
    assert "looks like a response" in caplog.text


def test_stated_codes_hold_and_the_suggested_map_gives_the_stimuli(tmp_path, caplog):
    line, onsets, rare = with_presses(codes=(5, 9))
    assert len(read_line(tmp_path, line, codes={"target": 9, "nontarget": 5})) == 60
    assert "stimulus: [5] and response: [9]" in caplog.text
    caplog.clear()
    acts = read_line(tmp_path, line, events={"stimulus": [5], "response": [9]})
    assert (acts.sample.tolist(), acts.label.tolist(), caplog.text) == (onsets.tolist(), rare.tolist(), "")


def test_a_press_among_fast_stimuli_is_asked_about(tmp_path):
    line, _, _ = with_presses(interval=0.2, lags=(0.44, 0.56))
    with pytest.raises(P300Error, match="stimulus: 1 and ignore: 2"):
        read_line(tmp_path, line)


def test_a_code_that_comes_with_its_stimulus_is_its_label_once_a_map_says_so(tmp_path):
    line, onsets, rare = with_presses(interval=0.2, lags=(0.012, 0.012))
    with pytest.raises(P300Error, match="stimulus: 1 and target: 2"):
        read_line(tmp_path, line)
    acts = read_line(tmp_path, line, events={"stimulus": 1, "target": 2})
    assert (acts.sample.tolist(), acts.label.tolist()) == (onsets.tolist(), rare.tolist())


def test_codes_that_take_turns_are_no_classes(tmp_path):
    onsets, _ = oddball()
    with pytest.raises(P300Error, match="not the rare one.*--codes"):
        read_line(tmp_path, line_of((onsets, 1), (onsets + 25, 2)))


@pytest.mark.parametrize("codes", [(1, 2), (-1, 1)])
@pytest.mark.parametrize("seed", range(5))
def test_rare_stimuli_in_an_uneven_rhythm_stay_flashes(codes, seed, caplog):
    _, rare = oddball(seed=seed)
    onsets = 250 + np.cumsum(np.random.default_rng(seed).integers(40, 250, len(rare)))
    data, markers = blank(onsets[-1] + 500).data, np.take(codes, rare.astype(int))
    acts = p300dl.from_arrays(data, SFREQ, ["Cz", "Pz"], onsets=onsets, markers=markers).acts
    assert acts.label.tolist() == rare.tolist() and "rhythm" not in caplog.text
