import os
import subprocess
import sys

import pytest

from p300dl import P300Error
from p300dl.core.storage.files import atomic, clear_partials, require_ours, tracked, write_text

KILLED_WRITER = """
import os, pathlib, sys
from p300dl.core.storage.files import atomic
with atomic(pathlib.Path(sys.argv[1])) as partial:
    partial.write_text("half")
    os._exit(1)
"""


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.skipif(os.name != "posix", reason="elsewhere, partial files are cleared by their age alone")
def test_a_write_clears_a_killed_writers_file_but_no_live_writers_and_no_users(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path / "killed.txt"])
    assert len(list(tmp_path.glob(".*.partial"))) == 1
    theirs = {"thesis.partial", ".notes.partial", ".p300dl-notes.partial"}
    for name in theirs:
        (tmp_path / name).write_text("mine")
        os.utime(tmp_path / name, (0, 0))
    with atomic(tmp_path / "slow.txt") as partial:
        partial.write_text("slow")
        os.utime(partial, (0, 0))
        write_text(tmp_path / "quick.txt", "quick")
    assert names(tmp_path) == theirs | {"slow.txt", "quick.txt"}


def test_partial_files_of_other_machines_and_of_the_first_release_go_by_their_age(tmp_path):
    fresh = [".0123456789ab.partial", ".p300dl-00000000-1-0123456789ab.partial"]
    for name in fresh:
        (tmp_path / name).touch()
        (old := tmp_path / name.replace("ab.", "cd.")).touch()
        os.utime(old, (0, 0))
    clear_partials(tmp_path)
    assert names(tmp_path) == set(fresh)
    clear_partials(tmp_path, locked=True)
    assert names(tmp_path) == {fresh[1]}


def test_a_tracked_folder_replaces_only_what_is_still_as_it_was_written(tmp_path):
    (tmp_path / "theirs.txt").write_text("mine")
    with tracked(tmp_path):
        write_text(tmp_path / "deep" / "ours.txt", "first")
        write_text(tmp_path / "edited.txt", "first")
    (tmp_path / "edited.txt").write_text("mine")
    with (tmp_path / ".p300dl" / "manifest.jsonl").open("a") as file:
        file.write('\n{"format": 1, "fi')
    with tracked(tmp_path):
        write_text(tmp_path / "deep" / "ours.txt", "second")
        for name in ("theirs.txt", "edited.txt"):
            with pytest.raises(P300Error, match=f"{name} exists, and p300dl did not write it"):
                write_text(tmp_path / name, "second")
            assert (tmp_path / name).read_text() == "mine"
    with tracked(tmp_path) as manifest:
        assert manifest.wrote(tmp_path / "deep" / "ours.txt")


def test_a_file_that_breaks_the_recogniser_is_not_ours(tmp_path):
    require_ours(tmp_path / "free", lambda path: False)
    (tmp_path / "taken").write_text("text")
    require_ours(tmp_path / "taken", lambda path: path.read_text() == "text")
    with pytest.raises(P300Error, match="Choose another -o"):
        require_ours(tmp_path / "taken", lambda path: int(path.read_text()) > 0, "Choose another -o.")
