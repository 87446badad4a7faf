"""NY as the corpus has written it over the years, what survives writing it, and files past the limits."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import speller_labels, unlabelled, write_plain_ny
from tables_support import assert_same, fuzz

import p300dl
from p300dl import Acts, FrontEnd, P300Error, Recording, read, write_ny
from p300dl.core.recordings.estimate import estimate_acts
from p300dl.formats import guards
from p300dl.formats.ny import corpus_csv


@pytest.fixture
def plain(tmp_path):
    return write_plain_ny(tmp_path / "one.npz", speller_labels(3))


@pytest.fixture
def imagery(tmp_path):
    codes = {"right_hand": 2, "feet": 3, "rest": 4}
    path = write_plain_ny(tmp_path / "mi.npz", [2, 3, 4, 3, 2, 4], codes=codes, windowlength=128)
    return restate(path, id={"paradigm": "MI"}, perf={"right_hand-feet": {"MDM": 0.8}})


def restate(path, **sections):
    header = yaml.safe_load(path.with_suffix(".yml").read_text())
    header |= {name: header.get(name, {}) | new if isinstance(new, dict) else new for name, new in sections.items()}
    path.with_suffix(".yml").write_text(yaml.safe_dump(header))
    return path


@pytest.mark.parametrize(
    "sections",
    [
        {"formatversion": "0.0.1", "stim": {"trials_per_class": {"NonTarget": 30, "Target": 6}}},
        {"formatversion": "0.0.2", "stim": {"labels": {"nontarget": 1, "target": 2}}, "id": {"condition": "None"}},
        {"formatversion": "0.0.3", "stim": {"trialsperclass": {"target": 6}}, "perf": {"TSSVM": 0.8}, "new": [1]},
        {"stim": {"labels": {"Target": "2", "NonTarget": 1.0}, "offset": None}, "acquisition": {"samplingrate": "128"}},
    ],
    ids=["0.0.1", "0.0.2", "0.0.3", "typed by hand"],
)
def test_every_version_reads_alike(plain, sections):
    clean = read(plain)
    assert_same(read(restate(plain, **sections)), clean)
    assert read(plain).condition == ""


def test_the_earliest_headers(plain):
    clean, header = read(plain), plain.with_suffix(".yml")
    text = header.read_text() + 'documentation:\n  place: " Universit\\xE9"\n####\n# FIELDS: [a\n'
    header.write_bytes(text.replace("samplingrate", "SamplingRate").replace("\n", "\r\n").encode())
    assert_same(read(plain), clean)


def test_the_signal_may_be_called_x_and_compressed(plain):
    clean, stim = read(plain), np.load(plain)["stim"]
    np.savez_compressed(plain, X=clean.data.T.astype(float), stim=stim[:, None].astype(float))
    assert_same(read(plain), clean)


def test_a_fractional_offset_is_rounded_with_a_warning(plain, caplog):
    assert read(restate(plain, stim={"offset": -2.6})).acts.sample[0] == 381
    assert "rounded to -3" in caplog.text


@pytest.mark.parametrize(
    ("identity", "condition", "delay"),
    [
        ({"database": "Cattan2019", "condition": "Personal Computer (PC)"}, "PC", 5),
        ({"database": "Cattan2019", "condition": "Virtual Reality (VR)"}, "VR", 15),
        ({"database": "Cattan-VR", "condition": "None"}, "VR", 15),
        ({"database": "bi2014a", "condition": "None"}, "", 0),
        ({"database": "ours", "condition": "VR"}, "VR", 0),
    ],
)
def test_copies_of_cattan2019_get_their_latency_once(plain, identity, condition, delay):
    first = read(restate(plain, id=identity))
    again = read(write_ny(first, plain.with_name("again.npz")))
    assert [(one.condition, one.acts.sample[0]) for one in (first, again)] == [(condition, 384 + delay)] * 2


def test_a_stated_latency_replaces_the_known_one_for_good(plain):
    stated = read(restate(plain, id={"database": "Cattan2019", "condition": "VR"}), display_latency=0)
    assert read(write_ny(stated, plain.with_name("again.npz"))).acts.sample[0] == 384


def test_an_offset_is_not_added_to_the_known_latency(plain):
    restate(plain, id={"database": "Cattan2019", "condition": "VR"}, stim={"offset": 15})
    assert read(plain).acts.sample[0] == 384 + 15


def test_motor_imagery_opens_and_converts_with_its_classes(imagery):
    recording = read(imagery)
    assert recording.summary()["classes"] == {"feet": 2, "rest": 2, "right_hand": 2}
    path = write_ny(read(corpus_csv.write(recording, imagery.with_name("a.csv"))), imagery.with_name("b.npz"))
    np.testing.assert_array_equal(np.load(path)["stim"], np.load(imagery)["stim"])
    header = yaml.safe_load(path.with_suffix(".yml").read_text())
    assert (header["id"]["paradigm"], header["stim"]["labels"]) == ("MI", {"right_hand": 2, "feet": 3, "rest": 4})


def test_training_on_motor_imagery_says_what_this_tool_is_for(imagery):
    with pytest.raises(P300Error, match="mi.npz holds motor imagery .* P300 tool"):
        p300dl.load_people(imagery, FrontEnd())


def random_recording(random):
    """Acts of any size that are labelled, unlabelled or idle, with or without rounds; or estimated ones."""
    n_flashes, n_candidates = 12 * int(random.integers(3, 9)), int(random.integers(2, 9))
    sample = np.sort(random.choice(3000, n_flashes, replace=False))
    if random.random() < 0.3:
        label = speller_labels(n_flashes // 12) - 1 if random.random() < 0.6 else random.random(n_flashes) < 0.2
        acts = estimate_acts(sample, label.astype(int), 100, "random")
    else:
        act = np.sort(random.integers(4, size=n_flashes))
        lit = random.random((n_flashes, n_candidates)) < 0.3
        lit[:, 0] |= np.diff(act, prepend=-1) > 0
        acts = Acts.build(
            sample=sample,
            act=random.permutation(50)[act],
            round=np.arange(n_flashes) // 5 if random.random() < 0.5 else None,
            lit=lit,
            target=random.choice([0, -1, -2], 4)[act],
            candidates=("No", "010", "é", "=1", "~", " ", ":", "null")[: n_candidates * random.integers(2)],
        )
    data = random.normal(0, 10, (2, 3000)).astype(np.float32)
    data[0, random.integers(3000)] = np.nan
    breaks = tuple(np.sort(random.choice(3000, random.integers(3), replace=False)).tolist())
    person = {"subject": "007", "session": "no", "condition": "1.0", "traits": {"Age": 30, "hand": "left"}}
    return Recording(data, random.choice([100, 99.5]), ("On", "1e3"), acts, breaks, display_latency=0.05, **person)


@pytest.mark.parametrize("seed", range(24))
def test_any_recording_survives_writing(tmp_path, seed):
    recording = random_recording(np.random.default_rng(seed))
    again = read(
        write_ny(recording, tmp_path / "a.npz") if seed % 4 else corpus_csv.write(recording, tmp_path / "a.csv")
    )
    assert_same(again, recording)
    for name in ("subject", "session", "condition", "traits", "display_latency"):
        assert getattr(again, name) == getattr(recording, name)
    assert again.acts.candidates == recording.acts.candidates or not recording.acts.candidates


def test_a_recording_without_flashes_survives_writing(plain):
    empty = replace(read(plain), acts=Acts.build(sample=[], act=[], lit=np.zeros((0, 0))))
    assert_same(read(write_ny(empty, plain.with_name("empty.npz"))), empty)


def test_an_act_table_saved_under_another_ending(plain):
    path = write_ny(p300dl.simulate(1, n_acts=2, n_rounds=1), plain.with_name("two.npz"))
    clean, table = read(path), path.with_suffix(".acts.tsv")
    path.with_suffix(".acts.csv").write_text(table.read_text().replace("\t", ";"))
    table.unlink()
    assert_same(read(path), clean)


@pytest.mark.parametrize("kind", ["labelled", "unlabelled", "imagery"])
def test_the_corpus_own_reader_loads_our_files(tmp_path, imagery, kind):
    eegle = pytest.importorskip("pylittleeegle")
    speller = replace(p300dl.simulate(1, n_acts=2, n_rounds=2), condition="été")
    recording = {"labelled": speller, "unlabelled": unlabelled(speller), "imagery": read(imagery)}[kind]
    loaded = eegle.InOut.readNY(str(write_ny(recording, tmp_path / "ours.npz")))
    np.testing.assert_array_equal(loaded.X, recording.data.T)
    assert (loaded.sr, tuple(loaded.sensors)) == (recording.sfreq, recording.ch_names)
    expected = [] if kind == "unlabelled" else recording.acts.sample.tolist()
    assert sorted(sample for marks in loaded.mark for sample in marks) == expected
    if kind == "labelled":
        assert loaded.mark[loaded.cLabels.index("target")] == speller.acts.sample[speller.acts.label == 1].tolist()


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (LAUGHS, "over 250,000 values"),
        ("a: &a [*a]", "over 250,000 values"),
        ("a: " + "[" * 40 + "]" * 40, "nested over 32 levels"),
        ("a: " + "[" * 100_000, "nest"),
        ("a: " + "1:" * 40_000 + "1", "value of over 65,536 characters"),
        ("#" * 2**21, "may have 2,097,152"),
        ("a: !!python/object/apply:os.getcwd []", r"line \d+: this is not valid YAML"),
    ],
    ids=["aliases", "circle", "nesting", "endless nesting", "long value", "size", "python object"],
)
def test_a_header_past_the_limits_is_refused(plain, extra, message):
    header = plain.with_suffix(".yml")
    header.write_text(header.read_text() + extra)
    with pytest.raises(P300Error, match=f"one.yml.*{message}"):
        read(plain)


def test_arrays_are_refused_by_their_declared_size(plain):
    with zipfile.ZipFile(plain, "w") as archive:
        for name, shape in (("data.npy", (10**9, 3)), ("stim.npy", (10**9,))):
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
            archive.writestr(name, header.getvalue())
    with pytest.raises(P300Error, match="would unpack to 16,000,000,000 bytes"):
        read(plain)


def test_a_large_file_is_not_refused_for_its_size_alone(plain, monkeypatch):
    monkeypatch.setattr(guards, "_HARMLESS_BYTES", 10)
    assert len(read(plain).acts) == 36


@pytest.mark.parametrize("ending", [".npz", ".yml", ".acts.tsv"])
def test_damage_never_gives_a_traceback(plain, ending):
    path = write_ny(read(plain), plain.with_name("two.npz"))
    assert fuzz(path.with_suffix(ending), path, 40) > 0
