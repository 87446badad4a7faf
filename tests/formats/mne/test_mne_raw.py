import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne_support import (
    SPELLER_MAP,
    assert_same_acts,
    class_names,
    group_ids,
    held,
    save_raw,
    speller,
    speller_codes,
    to_raw,
)
from scipy.io import loadmat, savemat
from support import cli

import p300dl
from p300dl import P300Error, read
from p300dl.formats.known import format_of

SPELLER = speller()
ACTS, CODES = SPELLER.acts, speller_codes(SPELLER.acts)
NAMES = ["a_raw.fif", "a_raw.fif.gz", "a.edf", "a.bdf", "a.vhdr", "a.set"]


@pytest.mark.parametrize("name", NAMES)
def test_annotations_and_a_map_give_the_acts(tmp_path, name, caplog):
    recording = read(save_raw(to_raw(SPELLER, CODES), tmp_path / name), events=SPELLER_MAP)
    np.testing.assert_allclose(recording.data, SPELLER.data, atol=0.01)
    assert (recording.ch_names, recording.sfreq, recording.subject) == (SPELLER.ch_names, 256, "a")
    assert_same_acts(recording.acts, ACTS)
    assert not caplog.records


@pytest.mark.parametrize("name", NAMES[::2])
def test_named_classes_need_no_map(tmp_path, name):
    acts = read(save_raw(to_raw(SPELLER, class_names(ACTS)), tmp_path / name)).acts
    assert acts.estimated
    assert_same_acts(acts, ACTS, ("sample", "act", "round", "label"))


@pytest.mark.parametrize(("name", "channel"), [("a.fif", "STI 014"), ("a.edf", "Trigger"), ("a.edf", "Marker")])
def test_a_trigger_channel_gives_events_and_is_no_signal(tmp_path, name, channel):
    recording = read(save_raw(to_raw(SPELLER, triggers={channel: held(SPELLER, ACTS.label + 1)}), tmp_path / name))
    assert recording.ch_names == SPELLER.ch_names
    assert_same_acts(recording.acts, ACTS, ("sample", "label"))


def test_a_counter_is_no_trigger_and_an_event_in_two_places_counts_once(tmp_path, caplog):
    triggers = {"Status": np.arange(SPELLER.data.shape[1]) + 1.0, "Trigger": held(SPELLER, ACTS.label + 1)}
    path = save_raw(to_raw(SPELLER, ACTS.label + 1, triggers=triggers), tmp_path / "a_raw.fif")
    assert_same_acts(read(path).acts, ACTS, ("sample", "label"))
    assert not caplog.records


def test_biosemi_status_bits_are_no_events(tmp_path):
    import edfio

    status = held(SPELLER, CODES) + 0x10FF00 + 0x10000 * (np.arange(SPELLER.data.shape[1]) > 900)
    whole = (-(2**23), 2**23 - 1)
    signals = [edfio.BdfSignal(SPELLER.data[0].astype(float), 256, label="Fz", physical_dimension="uV")]
    edfio.Bdf([*signals, edfio.BdfSignal(status, 256, label="Status", physical_range=whole)]).write(tmp_path / "a.bdf")
    assert_same_acts(read(tmp_path / "a.bdf", events=SPELLER_MAP).acts, ACTS)


def test_a_second_trigger_channel_is_named_in_the_map(tmp_path):
    triggers = {"Target": held(SPELLER, ACTS.label + 1), "Flash": held(SPELLER, group_ids(ACTS))}
    rules = {"rows": "Flash=1-Flash=6", "columns": "Flash=7-Flash=12", "target": 2, "nontarget": 1}
    assert_same_acts(read(save_raw(to_raw(SPELLER, triggers=triggers), tmp_path / "a.fif"), events=rules).acts, ACTS)


@pytest.mark.parametrize("date", [None, 1e9])
def test_a_cropped_file_keeps_its_flashes_on_their_samples(tmp_path, date):
    raw = to_raw(SPELLER, CODES, first_samp=1234).set_meas_date(date).crop(1.0)
    acts = read(save_raw(raw, tmp_path / "a.fif"), events=SPELLER_MAP).acts
    np.testing.assert_array_equal(acts.sample, ACTS.sample - 256)


def test_marker_dialects_are_found_in_annotations(tmp_path):
    texts = [
        f"p300,m,36,{target}," + ",".join(map(str, np.flatnonzero(lit)))
        for target, lit in zip(ACTS.target, ACTS.lit, strict=True)
    ]
    raw = to_raw(SPELLER, texts)
    raw.annotations.append(ACTS.sample[[0, 36]] / 256 - 1, 0, "Trial Started")
    assert_same_acts(read(save_raw(raw, tmp_path / "a.fif")).acts, ACTS)


def test_joined_runs_and_skipped_stretches_are_breaks(tmp_path):
    raw = mne.concatenate_raws([to_raw(SPELLER, CODES), to_raw(SPELLER, CODES)], verbose="error")
    recording = read(save_raw(raw, tmp_path / "a.fif"), events=SPELLER_MAP)
    assert recording.breaks == (SPELLER.data.shape[1],) and len(recording.acts.slices()) == 4
    raw = to_raw(SPELLER, CODES)
    raw.annotations.append([1, 399.5 / 256], [0.25, 9], ["BAD_ACQ_SKIP", "boundary"])
    assert p300dl.from_mne(raw, events=SPELLER_MAP).breaks == (256, 320, 400)


def test_bad_channels_are_silenced_and_other_types_left_out(tmp_path, caplog):
    raw = to_raw(SPELLER, CODES).set_channel_types({"Fz": "eog"})
    raw.info["bads"] = ["P3"]
    recording = read(save_raw(raw, tmp_path / "a.fif"), events=SPELLER_MAP)
    assert recording.ch_names == SPELLER.ch_names[1:] and "P3 are marked bad" in caplog.text
    assert recording.data.any(axis=1).tolist() == [True, False, *[True] * 5]


def test_a_stated_unit_is_that_of_the_stored_numbers(tmp_path):
    path = save_raw(to_raw(SPELLER, CODES), tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"uV      ", b"mV      "))
    with pytest.raises(P300Error, match="amplitude.*--unit"):
        read(path, events=SPELLER_MAP)
    np.testing.assert_allclose(read(path, events=SPELLER_MAP, unit="uV").data, SPELLER.data, atol=0.01)


def test_a_discontinuous_edf_keeps_later_flashes_in_place(tmp_path):
    path = save_raw(to_raw(SPELLER, CODES), tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    start, n_records = int(content[184:192]), int(content[236:244])
    size = (len(content) - start) // n_records
    head = content[:236] + f"{n_records - 1:<8}".encode() + content[244:start]
    path.write_bytes(head + content[start : start + 8 * size] + content[start + 9 * size :])
    recording = read(path, events=SPELLER_MAP)
    assert recording.breaks == (8 * 256,)
    np.testing.assert_array_equal(recording.acts.sample, ACTS.sample - 256 * ACTS.act)


def test_a_truncated_edf_says_so(tmp_path, caplog):
    path = save_raw(to_raw(SPELLER, CODES), tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:40000])
    assert len(read(path, events=SPELLER_MAP).acts) == 36 and "does not match the file size" in caplog.text


def test_raw_and_epochs_are_told_apart_by_content(tmp_path):
    raw = to_raw(SPELLER, class_names(ACTS))
    mne.Epochs(raw, tmin=0, tmax=0.1, baseline=None, verbose="error").save(tmp_path / "b.fif", verbose="error")
    assert (format_of(save_raw(raw, tmp_path / "a-epo.fif")), format_of(tmp_path / "b.fif")) == (
        "mne_raw",
        "mne_epochs",
    )


def test_overlapping_eeglab_epochs_take_the_event_at_time_zero(tmp_path):
    raw, path = to_raw(SPELLER, class_names(ACTS)), tmp_path / "a.set"
    epochs = mne.Epochs(raw, tmin=-0.25, tmax=0.25, baseline=None, preload=True, verbose="error")
    epochs.export(path, verbose="error")
    fields = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    rows = [
        (name, 129.0 * epoch + 65 + 32 * step, epoch + 1.0)
        for epoch, own in enumerate(class_names(ACTS))
        for step, name in ((-1, "Target"), (0, own), (1, "NonTarget"))
    ]
    savemat(path, fields | {"event": np.array(rows, [(key, object) for key in ("type", "latency", "epoch")])})
    recording = read(path)
    assert recording.tmin == -0.25 and recording.acts.label.tolist() == ACTS.label.tolist()
    np.testing.assert_allclose(recording.data[:, :, 64], SPELLER.data[:, ACTS.sample].T, atol=1e-3)


@pytest.fixture
def bids(tmp_path):
    def write(**columns):
        rows = [["onset", *columns], *zip(ACTS.sample / 256, *columns.values(), strict=True)]
        text = "".join("\t".join(map(str, row)) + "\r\n" for row in rows)
        (tmp_path / "sub-03_ses-2_task-p300_events.tsv").write_text(text, encoding="utf-8-sig")
        return save_raw(to_raw(SPELLER), tmp_path / "sub-03_ses-2_task-p300_eeg.edf")

    return write


def test_bids_types_count_before_values(bids, tmp_path):
    bids(trial_type=class_names(ACTS), value=2 - ACTS.label)
    (tmp_path / "sub-03_ses-2_task-p300_channels.tsv").write_text("name\ttype\tstatus\nFz\tVEOG\tgood\nCz\tEEG\tbad\n")
    recording = read(tmp_path)
    assert (recording.subject, recording.session, recording.ch_names[0]) == ("3", "2", "Cz")
    assert not recording.data[0].any()
    assert_same_acts(recording.acts, ACTS, ("sample", "label"))


def test_bids_columns_of_ones_own_serve_a_map(bids):
    path = bids(trial_type=class_names(ACTS), value=ACTS.label, group=group_ids(ACTS))
    rules = {"rows": "group=1-group=6", "columns": "group=7-group=12", "target": "Target"}
    assert_same_acts(read(path, events=rules).acts, ACTS)


def test_bids_events_may_hold_the_act_table(bids):
    lit = [" ".join(map(str, np.flatnonzero(row))) for row in ACTS.lit]
    assert_same_acts(read(bids(act=ACTS.act, round=ACTS.round, lit=lit, target=ACTS.target)).acts, ACTS)


def test_unknown_events_open_for_inspection_and_training_shows_the_map(tmp_path, capsys, caplog):
    path = save_raw(to_raw(SPELLER, group_ids(ACTS)), tmp_path / "a.edf")
    status, printed, said = cli(capsys, "inspect", path, "--json")
    assert (status, json.loads(printed)["n_flashes"]) == (0, 0) and "objects: 1-12" in printed + said
    caplog.clear()
    with pytest.raises(P300Error, match="no flash"):
        p300dl.load_people(path)
    assert "dataset.events=MAP.yaml" in caplog.text


def test_brainvision_agrees_with_its_ny_form(real):
    from scipy.signal import resample_poly

    source = read(real("brainvision"), events={"objects": "1-9", "attended": 6})
    converted = read(real("guess-the-number-21/subject_06_session_01.npz"))
    assert (source.sfreq, source.ch_names, source.acts.candidates) == (1000, converted.ch_names, tuple("123456789"))
    assert np.abs(source.acts.sample / 4 - converted.acts.sample).max() <= 0.75
    assert_same_acts(replace(source.acts, sample=converted.acts.sample), converted.acts)
    difference = resample_poly(source.data, 1, 4, axis=1) - converted.data
    assert np.abs(difference[:, 100:-100]).mean() < 0.01 * converted.data.std()
