import gzip
import json
import struct

import numpy as np
import pytest
from streams_support import (
    NAMES,
    SFREQ,
    assert_spelled,
    eeg_stream,
    essentials,
    marker_stream,
    noise,
    own_markers,
    schedule,
    stimulations,
    write_xdf,
    xdf_chunk,
)
from support import cli

from p300dl import P300Error, read

TEXT = [8, 35]
DATA = noise(1760)
EEG, MARKERS = eeg_stream(DATA), marker_stream(essentials(TEXT))
ONSETS = [flash[0] for flash in schedule(TEXT)]


@pytest.fixture
def xdf(tmp_path):
    return lambda *streams: write_xdf(tmp_path / "run.xdf", *streams)


@pytest.mark.parametrize(("name", "channels"), [("minimal", 3), ("empty_streams", 1), ("clock_resets", 8)])
def test_the_formats_own_files_open(name, channels, real, capsys):
    status, out, _ = cli(capsys, "inspect", real(f"xdf/{name}.xdf"), "--json")
    assert (status, json.loads(out)["n_flashes"], len(json.loads(out)["channels"])) == (0, 0, channels)


def test_an_original_clock_reset_is_a_break(real):
    assert 12_876 in read(real("xdf/clock_resets.xdf")).breaks


@pytest.mark.parametrize("dialect", [own_markers, stimulations, essentials])
def test_the_marker_stream_is_found_among_others(dialect, xdf, caplog):
    others = [
        marker_stream([(at, "blink") for at in range(300)], name="Notes"),
        marker_stream([], name="Empty"),
        marker_stream(essentials(TEXT)[:9], name="PythonResponse"),
        marker_stream([(1, 1), (900, 2)], name="Blocks"),
        eeg_stream(DATA, name="TableHead", type="Accelerometer"),
        eeg_stream(DATA[:, :0], name="Spare"),
    ]
    recording = read(xdf(*others, marker_stream(dialect(TEXT), type="LSL_Marker_Strings", sfreq=10), EEG))
    assert_spelled(recording.acts, TEXT)
    np.testing.assert_allclose(recording.data, DATA, atol=1e-4)
    assert recording.ch_names == tuple(NAMES) and not caplog.text


def test_numeric_markers_and_a_sampled_trigger_line(xdf):
    sent = stimulations(TEXT)
    assert_spelled(read(xdf(EEG, marker_stream(sent, values=np.int32([[code] for _, code in sent])))).acts, TEXT)
    line = np.zeros((DATA.shape[1], 1), np.int16)
    for sample, *_, hit in schedule(TEXT):
        line[sample : sample + 4] = 1 + hit
    acts = read(xdf(EEG, eeg_stream(DATA, name="Line", type="Markers", values=line, channels=[]))).acts
    assert acts.sample.tolist() == ONSETS and acts.label.sum() == 8


def test_an_event_map_finds_its_stream(xdf):
    sent = [(sample, f"group{group}") for sample, _, _, group, _ in schedule(TEXT)]
    path = xdf(EEG, marker_stream([(at, "blink") for at in range(300)], name="Notes"), marker_stream(sent))
    groups = [f"group{number}" for number in range(12)]
    assert_spelled(read(path, events={"rows": groups[:6], "columns": groups[6:], "attended": TEXT}).acts, TEXT)


def test_streams_are_chosen_by_name_where_several_could_serve(xdf):
    path = xdf(EEG, eeg_stream(2 * DATA, name="Second"), MARKERS, marker_stream(essentials([3]), name="Game"))
    with pytest.raises(P300Error, match="several signals: Amp, Second.*--eeg"):
        read(path)
    with pytest.raises(P300Error, match="several places: Speller, Game.*--markers"):
        read(path, eeg="Amp")
    with pytest.raises(P300Error, match="Did you mean Game"):
        read(path, eeg="Amp", markers="Gane")
    recording = read(path, eeg="second", markers="Game")
    np.testing.assert_allclose(recording.data, 2 * DATA, atol=1e-4)
    assert_spelled(recording.acts, [3])


def test_sources_that_were_started_again_are_joined(xdf):
    first = eeg_stream(DATA[:, :900])
    second = eeg_stream(DATA[:, 1000:], stamps=EEG["stamps"][1000:])
    recording = read(xdf(second, first, marker_stream(essentials(TEXT)[26:]), marker_stream(essentials(TEXT)[:26])))
    assert recording.breaks == (900,)
    assert recording.acts.sample.tolist() == [sample - 100 * (sample > 900) for sample in ONSETS]


def test_units_types_and_missing_labels(xdf, caplog):
    channels = [{"label": "Fz", "unit": "V", "type": "EEG"}, {"unit": "counts"}, {"label": "Thumb", "type": "GSR"}]
    recording = read(xdf(eeg_stream(DATA * [[1e-6], [1], [1]], channels=channels)))
    assert recording.ch_names == ("Fz", "Channel 2")
    np.testing.assert_allclose(recording.data, DATA[:2], atol=1e-4)
    assert "'counts' is unknown" in caplog.text and "left out Thumb" in caplog.text


def test_whole_numbers_without_a_description(xdf):
    recording = read(xdf(eeg_stream(DATA, values=np.int16(DATA.T * 100), channels=[])), unit="nV")
    np.testing.assert_allclose(recording.data, DATA / 10, atol=2e-3)


def test_clock_offsets_join_two_machines_and_their_lack_is_an_error(xdf):
    elsewhere = MARKERS | {"stamps": MARKERS["stamps"] + 5000}
    assert_spelled(read(xdf(EEG, elsewhere | {"offset": -5000})).acts, TEXT)
    with pytest.raises(P300Error, match="markers run from 6002.*signal from 1000.000"):
        read(xdf(EEG, elsewhere))


def test_lost_packets_shift_no_later_flash(xdf):
    kept = np.delete(np.arange(DATA.shape[1]), slice(100, 112))
    recording = read(xdf(eeg_stream(DATA[:, kept], stamps=EEG["stamps"][kept]), MARKERS))
    assert recording.breaks == (100,) and kept[recording.acts.sample].tolist() == ONSETS


@pytest.mark.parametrize("name", ["run.xdfz", "run.1.xdf.gz"])
def test_compressed_files(name, xdf, tmp_path):
    (tmp_path / name).write_bytes(gzip.compress(xdf(EEG, MARKERS).read_bytes()))
    assert_spelled(read(tmp_path / name).acts, TEXT)


def test_a_run_that_stops_in_mid_act_and_mid_chunk(xdf, caplog):
    path = xdf(EEG, marker_stream(essentials(TEXT)[:31]))
    path.write_bytes(path.read_bytes() + xdf_chunk(3, bytes(100))[:-9])
    assert np.bincount(read(path).acts.act).tolist() == [24, 4] and "cut off" in caplog.text


def test_a_chunk_that_claims_billions_of_samples_is_not_believed(xdf, caplog):
    path = xdf(EEG, MARKERS)
    path.write_bytes(path.read_bytes() + xdf_chunk(3, struct.pack("<IBI", 2, 4, 2**32 - 1)))
    assert_spelled(read(path).acts, TEXT)
    assert "more samples than it can hold" in caplog.text


@pytest.mark.parametrize(
    "chunk",
    [
        xdf_chunk(3, struct.pack("<IBBBBI", 2, 1, 1, 0, 4, 2**32 - 1)),
        xdf_chunk(3, struct.pack("<IBB", 1, 1, 0) + struct.pack("<BIH", 4, 2**32 - 1, 9)),
        xdf_chunk(4, struct.pack("<Idd", 1, 0, 0) + struct.pack("<BIH", 4, 2**32 - 1, 9)),
    ],
    ids=["a text", "after the samples", "after a clock offset"],
)
def test_a_length_of_gigabytes_within_a_chunk_is_not_believed(xdf, caplog, chunk):
    path = xdf(EEG, MARKERS)
    path.write_bytes(path.read_bytes() + chunk)
    assert_spelled(read(path).acts, TEXT)
    assert "damaged or cut off" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html>", "does not start with XDF"),
        (b"XDF:", "holds no signal"),
        (b"XDF:" + xdf_chunk(1, b'<!DOCTYPE a [<!ENTITY b "c">]><a/>'), "entities"),
        (gzip.compress(b"XDF:\4\0\0\0\x3f"), "unpack"),
    ],
    ids=["text", "no streams", "entities", "bomb"],
)
def test_files_that_are_refused(content, message, tmp_path):
    (tmp_path / "run.xdf").write_bytes(content)
    with pytest.raises(P300Error, match=f"run.xdf.*{message}"):
        read(tmp_path / "run.xdf")


def test_a_signal_without_a_rate_needs_one(xdf):
    path = xdf(EEG | {"sfreq": 0}, MARKERS)
    with pytest.raises(P300Error, match="--sfreq. Its stamps give 128 Hz"):
        read(path)
    assert_spelled(read(path, sfreq=SFREQ).acts, TEXT)


def test_a_stream_at_half_its_stated_rate_is_read_at_that_of_its_stamps(xdf, caplog):
    recording = read(xdf(EEG | {"sfreq": 2 * SFREQ}, MARKERS))
    assert recording.sfreq == SFREQ and "which is used" in caplog.text
    assert_spelled(recording.acts, TEXT)


def with_triggers(**channel):
    """The EEG stream with a last channel that holds 1 or 2 for four samples from each flash."""
    line = np.zeros(DATA.shape[1])
    for sample, *_, is_target in schedule(TEXT):
        line[sample : sample + 4] = 1 + is_target
    jitter = np.random.default_rng(0).normal(0, 0.004, len(line))
    return eeg_stream(np.vstack([DATA, line]), channels=[*EEG["channels"], channel], stamps=EEG["stamps"] + jitter)


@pytest.mark.parametrize("channel", [{"label": "TRIGGER"}, {"label": "D1", "type": "stim"}])
def test_triggers_in_the_signal_are_flashes(channel, xdf):
    recording = read(xdf(with_triggers(**channel), marker_stream([(9, "start")])))
    assert (recording.ch_names, recording.acts.sample.tolist()) == (tuple(NAMES), ONSETS)
    assert recording.acts.label.sum() == 8


def test_markers_come_before_triggers_unless_the_signal_is_named(xdf):
    path = xdf(with_triggers(label="TRIGGER"), MARKERS)
    assert (read(path).acts.estimated, read(path, markers="Amp").acts.estimated) == (False, True)


def test_late_packets_of_bluemuse_are_no_gaps(xdf):
    packets = EEG["stamps"][:1752].reshape(-1, 12)
    arrivals = np.maximum.accumulate(packets[:, -1] + 0.2 * (np.arange(len(packets)) % 20 == 5))
    stamps = (packets - packets[:, -1:] + arrivals[:, None]).ravel()
    recording = read(xdf(eeg_stream(DATA[:, :1752], stamps=stamps, source_id="LSLBridge"), MARKERS))
    assert (recording.breaks, recording.acts.sample.tolist()) == ((), ONSETS)
