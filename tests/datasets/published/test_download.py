import hashlib
import logging
import stat
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from email.utils import formatdate
from types import SimpleNamespace

import numpy as np
import pytest
from sets_support import closed_port, zipped

from p300dl import P300Error, __version__
from p300dl.datasets.published import archive, download
from p300dl.datasets.published.catalogue import NamedSet, RemoteFile
from p300dl.datasets.published.fetch import fetch

CONTENT, CHANGED = (np.random.default_rng(seed).bytes(1 << 19) for seed in (0, 1))
SHA256 = hashlib.sha256(CONTENT).hexdigest()
CUT = 1 << 17


def trial(server, name="a.mat", sha256=None, **rest):
    file = RemoteFile(name, sha256=sha256)
    return NamedSet("trial", "A trial", 1, "ny", server.url + "/{}", (file,), "CC0", "Nobody", **rest)


def get(named):
    return fetch(named, named.files)[0]


@pytest.fixture
def half_done(server, monkeypatch):
    """A download that an earlier command left after ``CUT`` bytes."""
    server.files["a.mat"], server.cuts = CONTENT, [CUT]
    with monkeypatch.context() as patch, pytest.raises(P300Error, match="goes on from there"):
        patch.setattr(download, "_ATTEMPTS", 1)
        get(trial(server))
    server.requests.clear()
    return server


def test_a_file_is_downloaded_once(server, cache_dir):
    server.files["a.mat"] = CONTENT
    assert get(trial(server, sha256=SHA256)).read_bytes() == CONTENT
    assert get(trial(server, sha256=SHA256)) == cache_dir / "trial" / "a.mat"
    assert server.asked == ["a.mat"]
    assert {file.name for file in (cache_dir / "trial").iterdir()} <= {"a.mat", ".lock"}


def test_a_later_command_asks_only_for_the_rest(half_done, cache_dir):
    assert not (cache_dir / "trial" / "a.mat").exists()
    assert get(trial(half_done)).read_bytes() == CONTENT
    assert half_done.requests == [("a.mat", f"bytes={CUT}-")]


def test_a_connection_that_breaks_is_taken_up_again(server):
    server.files["a.mat"], server.cuts, server.tags = CONTENT, [CUT, CUT], False
    assert get(trial(server)).read_bytes() == CONTENT
    assert [asked for _, asked in server.requests] == [None, f"bytes={CUT}-", f"bytes={2 * CUT}-"]


def test_a_server_that_ignores_ranges(half_done):
    half_done.ranges = False
    assert get(trial(half_done)).read_bytes() == CONTENT


@pytest.mark.parametrize("if_range", [True, False])
@pytest.mark.parametrize("content", [CHANGED, CHANGED[:1000]], ids=["same size", "shorter than what we have"])
def test_a_file_that_changed_starts_again(half_done, if_range, content):
    half_done.files["a.mat"], half_done.if_range = content, if_range
    assert get(trial(half_done)).read_bytes() == content


def test_damage_in_the_earlier_part_is_caught_by_the_checksum(half_done, cache_dir):
    (cache_dir / "trial" / ".a.mat.partial").write_bytes(CHANGED[:CUT])
    assert get(trial(half_done, sha256=SHA256)).read_bytes() == CONTENT


def test_a_wrong_checksum_leaves_no_file(server, cache_dir):
    server.files["a.mat"] = CHANGED
    with pytest.raises(P300Error, match="checksum"):
        get(trial(server, sha256=SHA256))
    assert not [*(cache_dir / "trial").glob("a.mat"), *(cache_dir / "trial").glob("*.partial")]


def test_a_cached_file_that_changed_is_refused_and_kept(server):
    server.files["a.mat"] = CONTENT
    (path := get(trial(server, sha256=SHA256))).write_bytes(CHANGED)
    with pytest.raises(P300Error, match="does not have the checksum.*Delete it"):
        get(trial(server, sha256=SHA256))
    assert path.read_bytes() == CHANGED


def test_a_login_page_is_not_the_file(server):
    server.files["a.mat"], server.kind = b"<html>", "text/html; charset=utf-8"
    with pytest.raises(P300Error, match="web page"):
        get(trial(server))


def test_a_companion_may_be_absent(server, caplog):
    server.files = {"a.mat": CONTENT, "Header.mat": b"names"}
    path = get(trial(server, companions=("Header.mat", "Questionnaire.mat")))
    assert (path.parent / "Header.mat").read_bytes() == b"names"
    assert "Questionnaire.mat was not downloaded (the server answered 404" in caplog.text


def test_the_second_of_two_at_once_waits_and_downloads_nothing(server, caplog):
    waiting = threading.Event()
    caplog.set_level(logging.INFO, "p300dl")
    caplog.handler.addFilter(notice := lambda record: "Waiting" in record.msg and waiting.set())
    server.files["a.zip"], server.before_answer = zipped({"x": CONTENT}), lambda: waiting.wait(20)
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(get, [trial(server, "a.zip")] * 2))
    caplog.handler.removeFilter(notice)
    assert [(place / "x").read_bytes() for place in places] == [CONTENT] * 2
    assert (waiting.is_set(), server.asked) == (True, ["a.zip"])


def test_a_silent_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr(download, "SECONDS_TO_ANSWER", 0.05)
    server.before_answer = (released := threading.Event()).wait
    with pytest.raises(P300Error, match="no answer within"):
        get(trial(server))
    released.set()


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=taken.append, time=time.time))
    return taken


def test_a_busy_server_is_asked_again_by_name_after_ever_longer_pauses(server, pauses):
    server.files["a.mat"], server.refusals = CONTENT, [(status, {}) for status in (None, 429, 500, 502, 503, 504)]
    assert get(trial(server)).read_bytes() == CONTENT
    assert pauses == [4, 8, 16, 32]
    assert {agent.split()[0] for agent in server.agents} == {f"p300dl/{__version__}"}


def test_retry_after_is_obeyed_for_up_to_a_minute(server, pauses):
    asked = ["45", formatdate(time.time() + 500, usegmt=True), "7200"]
    server.files["a.mat"], server.refusals = CONTENT, [(503, {"Retry-After": text}) for text in asked]
    assert get(trial(server)).read_bytes() == CONTENT
    assert pauses == [45, 60, 60]


def test_a_busy_server_costs_nothing_of_what_has_arrived(half_done, pauses):
    half_done.refusals = [(503, {})]
    assert get(trial(half_done)).read_bytes() == CONTENT
    assert [asked for _, asked in half_done.requests] == [f"bytes={CUT}-"] * 2


@pytest.mark.parametrize(
    ("refusal", "message", "n_requests"),
    [
        ((503, {}), "answered 503", 6),
        ((429, {"Retry-After": "7200"}), "try again later", 6),
        ((403, {}), "403 Forbidden.*by hand", 1),
        ((404, {}), "answered 404", 1),
    ],
)
def test_after_a_refusal_a_file_put_where_the_message_says_is_used(
    server, cache_dir, pauses, refusal, message, n_requests
):
    server.refusals = [refusal] * 9
    with pytest.raises(P300Error, match=message) as error:
        get(trial(server))
    assert f"Get a.mat from {server.url}/a.mat.\nPut it in {cache_dir / 'trial'}" in str(error.value)
    (cache_dir / "trial" / "a.mat").write_bytes(CONTENT)
    assert (get(trial(server, sha256=SHA256)).read_bytes(), len(server.asked)) == (CONTENT, n_requests)


@pytest.mark.parametrize("name", [".lock", ".a.mat.partial", ".a.mat.origin"])
def test_a_strangers_file_under_one_of_our_names_is_not_touched(server, cache_dir, name):
    server.files["a.mat"] = CONTENT
    (cache_dir / "trial").mkdir(parents=True)
    (cache_dir / "trial" / name).write_text("mine")
    with pytest.raises(P300Error, match="did not write it"):
        get(trial(server))
    assert (cache_dir / "trial" / name).read_text() == "mine"


def test_an_archive_put_there_during_its_download_stays(server, cache_dir):
    own, place = zipped({"x": b"mine"}), cache_dir / "trial" / "a.zip"
    server.files["a.zip"], server.before_answer = zipped({"x": CONTENT}), lambda: place.write_bytes(own)
    assert ((get(trial(server, "a.zip")) / "x").read_bytes(), place.read_bytes()) == (b"mine", own)
    assert not list(place.parent.glob("*.partial"))


def test_without_a_connection_an_archive_put_where_the_message_says_is_used(server, cache_dir):
    with closed_port() as url:
        named = replace(trial(server, "a.zip"), address=url + "/{}")
        with pytest.raises(P300Error, match="no connection") as error:
            get(named)
        assert f"Get a.zip from {url}/a.zip.\nPut it in {cache_dir / 'trial'}" in str(error.value)
        (cache_dir / "trial" / "a.zip").write_bytes(zipped({"in/x": b"signal"}))
        assert (get(named) / "in" / "x").read_bytes() == b"signal"
    assert (cache_dir / "trial" / "a.zip").exists()


def test_a_damaged_archive_is_fetched_anew_next_time(server):
    server.files["a.zip"] = zipped({"x": CONTENT})[:5000]
    with pytest.raises(P300Error, match="could not be downloaded.*a.zip cannot be read"):
        get(trial(server, "a.zip"))
    server.files["a.zip"] = zipped({"x": CONTENT})
    assert (get(trial(server, "a.zip")) / "x").read_bytes() == CONTENT


def link(name):
    member = zipfile.ZipInfo(name)
    member.external_attr = (stat.S_IFLNK | 0o777) << 16
    return member


@pytest.mark.parametrize(
    "member", ["../x", "a/../../x", "..\\x", ".. /x", "{}/x", "C:/x", "C:x", "\\\\host\\x", "a/x:hidden", link("a")]
)
def test_an_archive_cannot_write_outside_its_folder(tmp_path, member):
    member = member.format(tmp_path) if isinstance(member, str) else member
    (tmp_path / "a.zip").write_bytes(zipped({"fine": b"1", member: b".."}))
    with pytest.raises(P300Error, match="points outside its folder|is a link"):
        archive.unpack(tmp_path / "a.zip", tmp_path / "deep" / "out")
    assert [file.name for file in tmp_path.rglob("*") if not file.is_dir()] == ["a.zip"]
    assert not (tmp_path / "deep" / "out").exists()


@pytest.mark.parametrize("members", [{"zeros": bytes(1 << 20)}, dict.fromkeys("abcd", b"")], ids=["size", "count"])
def test_an_archive_cannot_expand_without_bound(tmp_path, monkeypatch, members):
    monkeypatch.setattr(archive, "_HARMLESS_BYTES", 1000)
    monkeypatch.setattr(archive, "MOST_MEMBERS", 3)
    (tmp_path / "a.zip").write_bytes(zipped(members))
    with pytest.raises(P300Error, match="The limits are 3 files and 100 times"):
        archive.unpack(tmp_path / "a.zip", tmp_path / "out")
    assert [file.name for file in tmp_path.iterdir()] == ["a.zip"]
