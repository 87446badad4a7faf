"""bigP3BCI's folders and list of checksums, on a loopback server. The files are simulated, with plain annotations."""

import hashlib
import re

import pytest
from mne_support import class_names, save_raw, speller, to_raw

from p300dl import P300Error
from p300dl.datasets.published.catalogue import SETS
from p300dl.datasets.published.named import named_recordings
from p300dl.datasets.selection import Selection

RUNS = (
    ("A", "A_01", 1, "Test", "CB"),
    ("A", "A_01", 1, "Train", "RC"),
    ("F", "F_03", 2, "Train", "CB"),
    ("S1", "S1_01", 1, "Train", "CB"),
    ("S1", "S1_02", 1, "Train", "CB"),
)
NAMES = [
    f"bigP3BCI-data/Study{study}/{person}/SE00{session}/{part}/{kind}/{person}_SE00{session}_{kind}_{part}01.edf"
    for study, person, session, part, kind in RUNS
]


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    run = speller((7,), n_rounds=1)
    return save_raw(to_raw(run, class_names(run.acts)), tmp_path_factory.mktemp("edf") / "run.edf").read_bytes()


@pytest.fixture
def physionet(server, edf):
    listed = [*NAMES, "LICENSE.txt", "bigP3BCI-data/../../A_02_SE001_CB_Train01.edf"]
    index = "".join(f"{hashlib.sha256(edf).hexdigest()} {name}\n" for name in listed)
    server.files = dict.fromkeys(listed, edf) | {"SHA256SUMS.txt": index.encode()}
    return server


def chosen(selection=None, **where):
    recordings = named_recordings(SETS["bigp3bci"], selection or Selection(), **where)
    return [(one.subject, one.session, one.condition) for one in recordings]


def test_only_the_chosen_studies_people_and_conditions_are_downloaded(physionet):
    selection = Selection(["s1", "A_1"], ["S1_02"], ["CB"])
    assert chosen(selection, url=physionet.url) == [("A_01", "1", "CB"), ("S1_01", "1", "CB")]
    assert physionet.asked == ["SHA256SUMS.txt", NAMES[0], NAMES[3]]
    with pytest.raises(P300Error, match="names B, but the people are A_01, F_03, S1_01, S1_02"):
        chosen(Selection(["B"]), url=physionet.url)


def test_calibration_comes_first_and_a_copy_at_hand_gives_the_same(physionet, cache_dir):
    everyone = chosen(url=physionet.url)
    assert everyone[:3] == [("A_01", "1", "RC"), ("A_01", "1", "CB"), ("F_03", "2", "CB")]
    assert (len(everyone), len(physionet.asked)) == (5, 6)
    assert chosen(path=str(cache_dir / "bigp3bci")) == everyone


def test_a_file_that_differs_from_the_list_is_refused_and_its_place_is_named(physionet, cache_dir):
    physionet.files[NAMES[2]] = b"something else"
    with pytest.raises(P300Error, match=f"(?s)checksum.*as {re.escape(str(cache_dir / 'bigp3bci' / NAMES[2]))}"):
        chosen(Selection(["F"]), url=physionet.url)


def test_one_damaged_file_is_left_out_but_a_wrong_option_is_an_error(tmp_path, edf, caplog):
    (tmp_path / "L_01_SE001_RC_Train01.edf").write_bytes(edf[:300])
    (tmp_path / "L_02_SE001_RC_Train01.edf").write_bytes(edf)
    assert chosen(path=str(tmp_path)) == [("L_02", "1", "RC")]
    assert re.search("Left out a file of bigp3bci.*L_01_SE001_RC_Train01.edf", caplog.text)
    with pytest.raises(P300Error, match="lacks the channels Nose"):
        chosen(path=str(tmp_path), channels=["Nose"])


def test_the_addresses_and_folders_are_moabbs(physionet, tmp_path):
    theirs = pytest.importorskip("moabb.datasets.mainsah2025")
    named = SETS["bigp3bci"]
    assert (named.address.format(""), named.address.format(named.files[0].name)) == (
        theirs._BASE_URL,
        theirs._MANIFEST_URL,
    )
    (tmp_path / "index").write_bytes(physionet.files["SHA256SUMS.txt"])
    assert list(theirs._parse_manifest(tmp_path / "index")) == ["A", "F", "S1"]
