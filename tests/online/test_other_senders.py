"""The live engine with BCI Essentials and OpenViBE, whose numbering shows only in the course of a round."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import acts_of, targets

from p300dl import Engine, P300Error, Rules, decode
from p300dl.online.live import Publisher
from p300dl.online.sources import lsl

SFREQ = 250.0
# What a game's response reader accepts.
PREDICTION = re.compile(r"(\d+):\[([\d. ]+)\]")


def play(model, recording, markers, **options):
    """The engine's events, with each (sample, marker) sent when the signal reaches it."""
    engine, events, sent = Engine(model, sfreq=SFREQ, ch_names=recording.ch_names, **options), [], 0
    for sample, marker in [*markers, (markers[-1][0] + 500, "Training Complete")]:
        events += engine.push_signal(recording.data[:, sent:sample].T, np.arange(sent, sample) / SFREQ)
        events += engine.push_marker(marker, sample / SFREQ)
        sent = max(sent, sample)
    return events  # without finish(), so nothing here waited for the run's end


def of(events, kind):
    return [event for event in events if event["event"] == kind]


def game(recording, first_id, *, is_training=False, n_objects=5):
    markers = []
    for rows, target in zip(recording.acts.slices(), targets(recording), strict=True):
        onsets, stated = recording.acts.sample[rows].tolist(), target + first_id if is_training else -1
        flashes = [f"p300,s,{n_objects},{stated},{lit.argmax() + first_id}" for lit in recording.acts.lit[rows]]
        markers += [
            (onsets[0] - 9, "Trial Started"),
            *zip(onsets, flashes, strict=True),
            (onsets[-1] + 9, "Trial Ends"),
        ]
    return markers


@pytest.mark.parametrize("first_id", [0, 1])
def test_a_game_of_either_generation_is_told_the_object_that_it_would_select(personal, newcomer, first_id):
    recording = acts_of(newcomer, 0, 1, 2)
    events = play(personal, recording, game(recording, first_id))
    decisions = of(events, "decision")
    assert [one["logits"] for one in decisions] == [one["logits"] for one in decode(personal, recording)]
    assert not of(events, "skipped") and "numbering" not in [one["reason"] for one in of(events, "warning")]
    for decision, target in zip(decisions, targets(recording), strict=True):
        label, chances = PREDICTION.fullmatch(decision["prediction"]).groups()
        assert (decision["choice"], int(label)) == (target, target + first_id)
        np.testing.assert_allclose(np.array(chances.split(" "), float), decision["posterior"], atol=1e-4)


def test_training_trials_and_rejected_ones_select_nothing_in_the_game(personal, newcomer):
    recording = acts_of(newcomer, 0)
    events = play(personal, recording, game(recording, 1, is_training=True))
    assert "prediction" not in of(events, "decision")[0] and of(events, "feedback")[0]["correct"]
    target = f",{targets(recording)[0] + 1}"
    unattended = [(sample, marker) for sample, marker in game(recording, 1) if not marker.endswith(target)]
    (decision,) = of(play(personal, recording, unattended, first_id=1, rules=Rules(idle_prior=0.999)), "decision")
    assert decision["rejected"] and "prediction" not in decision


def test_ids_that_tell_nothing_are_asked_about_once_and_the_game_still_gets_its_own(personal, newcomer):
    recording = acts_of(newcomer, 0, 1)
    markers = game(recording, 1, n_objects=9)
    for stated, shift in ((None, 1), (1, 0)):
        events = play(personal, recording, markers, first_id=stated)
        assert ["--first-id" in one["message"] for one in of(events, "warning")].count(True) == shift
        assert [one["choice"] - shift for one in of(events, "decision")] == targets(recording)
        assert [int(one["prediction"][0]) - 1 for one in of(events, "decision")] == targets(recording)


def speller(labels, cue):
    """Three rounds of a 2 × 3 grid whose rows and columns have these labels."""
    markers = [(100, 0x8009), (200, 0x8100 + labels[cue[0]]), (200, 0x8100 + labels[cue[1]]), (300, 0x8005)]
    for flash, group in enumerate([4, 0, 3, 1, 2] * 3):
        sample = 500 + 150 * flash  # slow, so that a flash's signal is there before the round has shown every label
        markers += [(sample, 0x8100 + labels[group]), (sample, 0x800B), *[(sample + 9, 0x8004)] * (flash % 5 == 4)]
    return [*markers, (3000, 0x8006)]


@pytest.mark.parametrize("labels", [(1, 2, 7, 8, 9), (1, 2, 4, 5, 6), (7, 8, 1, 2, 3)], ids=str)
def test_the_first_column_may_have_any_code(personal, newcomer, labels):
    usual, moved = (play(personal, newcomer, speller(own, (1, 3)), grid=(2, 3)) for own in ((1, 2, 3, 4, 5), labels))
    assert moved == usual and of(moved, "feedback")[0]["target"] == 4 and len(of(moved, "posterior")) == 15


def test_joining_in_the_middle_of_a_round_is_no_fault(personal, newcomer):
    usual, moved = (
        play(personal, newcomer, speller(own, (1, 3))[8:], grid=(2, 3)) for own in ((1, 2, 3, 4, 5), (1, 2, 7, 8, 9))
    )
    assert moved == usual and "numbering" not in [one["reason"] for one in of(moved, "warning")]


def test_older_games_get_the_label_alone(monkeypatch):
    sent = {}
    monkeypatch.setattr(
        lsl, "string_outlet", lambda _, kind: SimpleNamespace(push_sample=sent.setdefault(kind, []).extend)
    )
    outlets = Publisher("p300dl")
    for event in ({"event": "decision"}, {"event": "decision", "prediction": "0:[0.9000 0.1000]"}):
        outlets.publish(event)
    assert len(sent.pop(lsl.RESULTS_TYPE)) == 2
    assert sent == {"BCI_Essentials_Predictions": ["0:[0.9000 0.1000]"], "BCI": ["[0]"]}


def test_columns_that_share_codes_with_rows_are_named(personal, newcomer):
    events = play(personal, newcomer, speller((1, 2, 2, 3, 4), (0, 3)), grid=(2, 3))
    assert ["Column stimulation base" in one["message"] for one in of(events, "warning")].count(True) == 1


def test_anycap_binds_to_a_stream_and_keeps_what_it_learned_when_that_changes(newcomer):
    engine = Engine("anycap", sfreq=SFREQ, ch_names=newcomer.ch_names, adapt=True, supervised=True)

    def trial(number, order):
        markers = game(acts_of(newcomer, number), 1, is_training=True)
        samples = np.arange(markers[0][0] - 500, markers[-1][0] + 300)
        events = [event for sample, marker in markers for event in engine.push_marker(marker, sample / SFREQ)]
        return of(events + engine.push_signal(newcomer.data[order, samples].T, samples / SFREQ), "decision")

    trial(0, slice(None))
    engine.learn()
    learned = engine.model
    with pytest.raises(P300Error, match="lacks the channels"):
        engine.change_stream(sfreq=SFREQ, ch_names=newcomer.ch_names[1:])
    engine.change_stream(sfreq=SFREQ, ch_names=newcomer.ch_names[::-1])
    assert engine.model is learned and set(learned.signal.channels) == set(newcomer.ch_names)
    assert [one["choice"] for one in trial(2, slice(None, None, -1))] == targets(newcomer)[2:3]
