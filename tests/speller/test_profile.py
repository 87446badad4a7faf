"""A person's profile: what it keeps, what it refuses, and what a kill leaves."""

import errno
import json
import os
import shutil
from datetime import date
from pathlib import Path

import pytest
from support import ROOT, cli

import p300dl
from p300dl import P300Error
from p300dl.speller.display.views import ACCEPT, QUIT, Board
from p300dl.speller.storage import run_folder
from p300dl.speller.storage.daily_stats import DailyStats, Stats
from p300dl.speller.storage.profile import Profile


def until_flashing(views, awaited):
    return {QUIT if getattr(views[-1], "lit", ()) else awaited}


def saved(name="ada", simulated=True, **options):
    profile = Profile(name)
    settings = profile.settings({"profile": name} | options)
    with profile.locked():
        profile.set_simulated(simulated=simulated)
        profile.save(settings)
    return settings


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("P300DL_PROFILES", str(tmp_path / "profiles"))
    return tmp_path / "profiles" / "ada"


def test_the_next_day_has_the_model_the_text_and_the_person_s_words(speller, folder):
    speller(profile="ada", copy="ZUQ.", then=["clear", "I am cold"])
    assert p300dl.load_model(folder / "model.onnx").about["simulated"]
    assert (folder / "history.txt").read_text() == "ZUQ.\n"
    (folder / "words.txt").write_text("Xiomarra\n")
    second = speller(profile="ada", model=None, copy="ZUQ XIOMARRA")
    assert second.text == "I AM COLD.\nZUQ XIOMARRA"
    assert {"ZUQ", "XIOMARRA"} <= set(second.names)
    assert len(second.names) <= 5


def test_a_kill_at_any_moment_loses_at_most_the_selection_under_way(speller, folder, tmp_path, monkeypatch):
    """A copy of the folder is what a kill at that moment would leave, however late the journal's own thread is."""
    monkeypatch.setattr("p300dl.online.recorder.journal._SYNC_SECONDS", 3600)
    shown = {}

    def keys(views, awaited):
        if isinstance(view := views[-1], Board) and (moment := (view.draft.text, view.flashing)) not in shown:
            shown[moment] = shutil.copytree(folder, tmp_path / f"killed-{len(shown)}")
        return {awaited}

    speller(keys, profile="ada", copy="QZ")
    assert {text for text, _ in shown} == {"", "Q", "QZ"}
    assert all(Profile(copy).saved_text().draft.text == text for (text, _), copy in shown.items())
    again = speller(profile=shown["Q", True], model=None, copy="QZ")
    assert (again.text, again.names) == ("QZ", ["Z"])
    (journal,) = shown["Q", True].glob("runs/*/spelling.journal")
    assert len(p300dl.read(p300dl.recover(journal)).acts.slices()) >= 1


def test_settings_are_kept_until_they_are_changed_or_forgotten(folder):
    saved(theme="light", colours={"lit": "navy"}, window=(800, 600), eeg="Cap", copy="HI", flashing="random")
    kept = saved(board="cyton", size=0.5)
    shown = kept.appearance
    assert (shown.theme, shown.colours, shown.window, kept.pace.flashing) == (
        "light",
        {"lit": "navy"},
        (800, 600),
        "random",
    )
    assert (kept.source.eeg, kept.source.board, kept.run.copy) == (None, "cyton", None)
    after = saved(forget=["flashing", "--size"])
    assert (after.pace.flashing, after.appearance.size, after.appearance.theme) == ("planner", 1.0, "light")


def test_a_plain_grid_keeps_help_and_speech_and_the_person_s_own_layout_returns(folder, tmp_path):
    (own := tmp_path / "own.txt").write_text("A B C")
    saved(layout=own)
    saved(symbols="YES,NO")
    assert saved().layout.first.names == ["YES", "NO", "<", "speak", "help"]
    assert saved(forget=["symbols"]).layout.first.names == ["A", "B", "C", "help"]
    saved(grid=(3, 3))
    assert saved().layout.first.names[-3:] == ["<", "speak", "help"]
    assert saved(forget=["grid"], language="de").layout.first.names == ["A", "B", "C", "Hilfe"]


def test_an_unedited_layout_follows_the_language(folder):
    saved()
    assert "Ü" in saved(language="de").layout.first.names
    assert "Ü" in saved(language="none").layout.first.names
    assert not list(folder.glob("layout-until-*"))


def test_the_layout_is_kept_and_a_carer_s_edits_are_never_lost(folder, tmp_path):
    (own := tmp_path / "own.txt").write_text("A B C")
    saved(layout=own)
    own.unlink()
    (folder / "layout.txt").write_text("A B C\r\nÉ\r\n", encoding="cp1252")
    assert saved().given_layout.first.names == ["A", "B", "C", "É"]
    saved(layout="full")
    assert [file.read_text(encoding="cp1252") for file in folder.glob("layout-until-*")] == ["A B C\nÉ\n"]


def test_a_profile_of_format_1_goes_on(speller, tmp_path):
    stored = ROOT / "tests" / "stored" / "format-2" / "profile"
    old = shutil.copytree(stored, tmp_path / "old")
    run = speller(profile=old, model=None, headset="muse", copy="I")
    assert (run.text, json.loads((old / "profile.json").read_text())["settings"]["theme"]) == ("HI\nI", "warm")
    for name, original in (("layout.txt", "layout.txt"), ("model.before-1.onnx", "model.onnx")):
        assert (old / name).read_bytes() == (stored / original).read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_only_the_owner_can_read_what_a_run_leaves(speller, folder):
    folder.mkdir(parents=True, mode=0o755)
    runs = speller(profile="ada", copy="A", then=["clear"]), speller(copy="A")
    written = [
        path for path in (*folder.rglob("*"), *runs[1].folder.iterdir()) if path.is_file() and path.name[0] != "."
    ]
    assert {"history.txt", "model.onnx", "spelling.npz", "personal.onnx", "days.json"} <= {
        path.name for path in written
    }
    assert [path for path in (folder, *written) if path.stat().st_mode & 0o077] == []


def test_a_full_disk_is_shown_and_nothing_is_lost_once_there_is_room(speller, folder, monkeypatch):
    full, shown, fsync = [], [], os.fsync

    def refuse(descriptor):
        if full:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    def keys(views, awaited):
        shown.append(view := views[-1])
        if isinstance(view, Board) and view.draft.text == "Q":
            full.append(True)
        elif isinstance(view, Board) and view.answer:
            full.clear()
        return {awaited}

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(P300Error, match="make room"):  # the recording stays cut short
        speller(keys, profile="ada", copy="QZ", then=["clear", "no", "X"])
    assert any("The text is not saved" in warning for view in shown for warning in view.status.warnings)
    assert shown[-1].title == "Done"
    assert [(folder / name).read_text() for name in ("history.txt", "text.txt")] == ["QZ\n", "X\n"]


def test_only_the_latest_runs_keep_their_models(folder):
    for day in range(10, 23):
        (run := folder / f"speller-202601{day}").mkdir(parents=True)
        for name in ("calibrated.onnx", "spelling.npz", *["personal.onnx"] * (day == 10)):
            (run / name).touch()
    run_folder.drop_old_models(folder)
    assert [int(path.parent.name[-2:]) for path in sorted(folder.glob("*/calibrated.onnx"))] == [10, *range(13, 23)]
    assert len(list(folder.glob("*/spelling.npz"))) == 13


def test_it_starts_without_a_key_only_for_flashes_that_were_accepted(speller):
    def asked(**options):
        keys = set()
        speller(lambda views, awaited: keys.add(awaited) or until_flashing(views, awaited), profile="ada", **options)
        return keys - {None}

    assert ACCEPT in asked(auto_start=True)
    assert asked() == set()
    assert ACCEPT in asked(contrast=1)
    assert ACCEPT in asked(auto_start=False)


def test_without_a_response_nothing_is_written_or_learned_and_the_next_day_is_unharmed(speller, monkeypatch):
    monkeypatch.setattr("p300dl.speller.flow.rest._SIMULATED_PATIENCE", 10)
    options = {"profile": "zero", "model": None, "seed": 4}
    idle = speller(**options, response=0, copy="I want some water please.")
    assert (idle.text, set(idle.names) <= {"idle", "low_confidence"}) == ("", True)
    assert any(line.startswith("Still at rest") for line in idle.lines)
    assert speller(**options, response=1, copy="I want").names[-1] == "WANT"


def test_the_carer_sees_the_days_and_can_go_back(speller, folder, monkeypatch, capsys):
    models = []
    for day in (1, 2):
        monkeypatch.setattr(DailyStats, "today", date(2026, 3, day))
        speller(profile="ada", copy="QZ" if day == 1 else "JX", **{"model": None} if models else {})
        models.append(p300dl.load_model(folder / "model.onnx").statistics.contrast[1])
        Profile("ada").daily_stats.add(
            Stats(tries=8, seconds=60, characters=30 - 14 * day, rejected=6 * (day - 1), good_signal=8)
        )
    status, printed, warned = cli(capsys, "profile", "ada")
    assert (status, "(simulated)" in printed, "2026-03-01" in printed.splitlines()[2]) == (0, True, True)
    assert printed.splitlines()[3].split()[3:6] == ["10", "0%", "60%"]
    assert (
        "writing slowed" in warned and "60% of the tries were rejected" in warned and "--go-back 2026-03-01" in warned
    )
    assert (folder / "progress.png").read_bytes().startswith(b"\x89PNG")
    assert "There are: 2026-03-01" in cli(capsys, "profile", "ada", "--go-back", "2026-02-30")[2]
    assert cli(capsys, "profile", "ada", "--go-back", "2026-03-01")[0] == 0
    assert p300dl.load_model(folder / "model.onnx").statistics.contrast[1] == models[0] != models[1]
    assert "There are: ada" in cli(capsys, "profile", "eve")[2]


def test_a_kept_command_works_from_any_folder(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ring.py").touch()
    saved(on_help="python ring.py 'the nurse'")
    assert str(tmp_path / "ring.py") in saved().alone.on_help


def test_a_mistyped_option_leaves_no_profile(speller, folder):
    with pytest.raises(P300Error, match="--theme"):
        speller(profile="ada", theme="drak")
    assert not folder.exists()


def test_a_simulation_never_touches_a_real_person_s_profile_and_its_model_is_not_handed_on(speller, folder):
    speller(profile="ada", copy="A")
    saved(simulated=False)
    assert Profile("ada").model is None
    with pytest.raises(P300Error, match="real person"):
        speller(profile="ada")


def test_another_cap_needs_a_fresh_start(speller):
    speller(profile="ada", copy="A")
    with pytest.raises(P300Error, match="start afresh with --model"):
        speller(until_flashing, profile="ada", model=None, headset="muse")


def test_one_profile_is_open_once(speller, folder):
    with Profile("ada").locked(), pytest.raises(P300Error, match="open in another"):
        speller(profile="ada")


@pytest.mark.parametrize("name", ["text.txt", "profile.json", "model.onnx"])
def test_a_stranger_s_files_are_left_alone(speller, folder, name):
    saved() if name == "model.onnx" else folder.mkdir(parents=True)
    (folder / name).write_text('{"mine": 1}')
    with pytest.raises(P300Error, match=r"no profile|not from p300dl|did not write"):
        speller(profile="ada")
    assert (folder / name).read_text() == '{"mine": 1}'


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"settings": {"sise": 1}}, "Did you mean size"),
        ({"settings": {"window": 5}}, "type"),
    ],
)
def test_a_profile_that_cannot_be_used_says_why(folder, change, message):
    saved()
    (folder / "profile.json").write_text(json.dumps(json.loads((folder / "profile.json").read_text()) | change))
    with pytest.raises(P300Error, match=f"profile.json.*{message}"):
        saved()
