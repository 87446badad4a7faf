"""The plain command, and real streams over LSL on loopback."""

import shlex
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from speller_support import headband
from support import cli, lines, targets

import p300dl
from p300dl.cli.main import build_parser
from p300dl.online.sources import lsl
from p300dl.speller import session
from p300dl.speller.display.views import QUIT, Headless
from p300dl.speller.settings import KEYWORDS

RESEARCH = "--grid 6x6 --flashing rows_columns --language none --no-commands --calibration TRAIN --pause-after 0"


def without_extras(*arguments):
    script = (
        "import sys; sys.modules['pygame'] = None; from p300dl.cli.main import main; "
        "sys.exit(main() or 'torch' in sys.modules)"
    )
    return [sys.executable, "-c", script, *arguments]


@pytest.fixture(scope="module")
def brain(tmp_path_factory):
    """The grid for research, in an empty folder."""
    home = tmp_path_factory.mktemp("brain")
    command = without_extras(
        "speller", *RESEARCH.split(), "--simulate", "--headless", "--speed", "inf", "--copy", "BRAIN"
    )
    done = subprocess.run(command, cwd=home, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    (decode,) = (
        shlex.split(line.split(": p300dl ")[1]) for line in done.stdout.splitlines() if "p300dl decode" in line
    )
    return SimpleNamespace(home=home, out=done.stdout, decode=decode, folder=(home / decode[1]).parent)


def test_the_simulated_person_spells_the_word_and_it_is_saved(brain):
    assert brain.out.splitlines()[-1] == (brain.folder / "text.txt").read_text().strip() == "BRAIN"


def test_the_printed_command_decodes_the_recording_to_the_same_choices(brain, capsys, monkeypatch):
    monkeypatch.chdir(brain.home)
    offline = lines(cli(capsys, *brain.decode, "--json")[1])
    live = [line for line in brain.out.splitlines() if line.startswith("Act ")]
    assert len(live) == len(offline) >= 5
    for line, decision in zip(live, offline, strict=True):
        assert "misfire" in line or f"{decision['name']} ({decision['confidence']:.2f})" in line
        assert f"after {decision['rounds']} round" in line
    assert min(decision["rounds"] for decision in offline) < 15


def test_the_recordings_are_labelled_and_named_as_simulated(brain):
    calibration, spelling = (p300dl.read(brain.folder / f"{name}.npz") for name in ("calibration", "spelling"))
    assert "".join(calibration.acts.candidates[target] for target in targets(calibration)) == "TRAIN"
    assert set("BRAIN") <= {spelling.acts.candidates[target] for target in targets(spelling)}
    assert (calibration.simulated, spelling.simulated, "simulated" in brain.folder.name) == (True, True, True)
    assert set(np.diff(calibration.acts.sample[:120])) == {51, 52}  # 200 ms at 256 Hz
    assert not list(brain.folder.glob("*.journal"))


def test_the_recordings_train(brain, tmp_path):
    quick = ("model=none", "logger=none", "executor.workers=1")
    run = p300dl.train("dataset=ny", f"dataset.path={brain.folder}", *quick, f"output_dir={tmp_path}")
    assert run.metrics["simulated"]
    assert run.metrics["mean"]["auc"] > 0.7


def scripted(monkeypatch, keys):
    """Runs get a screen on which ``keys(views so far, awaited key)`` are pressed. Returns those views."""
    views = []

    class Scripted(Headless):
        def flip(self, view):
            views.append(view)
            return super().flip(view)

        def keys(self, awaited):
            return keys(views, awaited)

    monkeypatch.setattr(session, "Headless", Scripted)
    return views


def test_a_real_stream_is_found_and_flashing_stops_when_it_is_lost(tmp_path, monkeypatch):
    def keys(views, awaited):
        if sum(bool(getattr(view, "lit", ())) for view in views) > 30:
            silent.set()
        return {QUIT if silent.is_set() and "Waiting" in views[-1].title else awaited}

    with headband() as (name, silent):
        views = scripted(monkeypatch, keys)
        monkeypatch.setattr("p300dl.online.session.SILENCE_SECONDS", 1.0)
        monkeypatch.setattr("p300dl.online.quality.SECONDS", 0.5)
        p300dl.spell(headless=True, eeg=name, between=1.5, calibrate=True, voice="none", output=tmp_path)
    recording = p300dl.read(tmp_path / "calibration.npz")
    assert (recording.ch_names, recording.simulated) == (("TP9", "AF7", "AF8", "TP10"), False)
    assert views[-1].status.alarm
    assert 1 <= len(recording.acts) <= sum(bool(getattr(view, "lit", ())) for view in views) / 10 < 30


def test_a_stream_on_an_unknown_clock_is_refused(tmp_path):
    with headband(lambda: lsl.pylsl().local_clock() + 5000) as (name, _), pytest.raises(p300dl.P300Error, match="Unix"):
        p300dl.spell(headless=True, eeg=name, output=tmp_path)


def offer(monkeypatch, name, *source_ids):
    """Let these be all the EEG streams there are, from the first look on."""
    infos = [lsl.pylsl().StreamInfo(name, "EEG", 1, 256, "float32", source) for source in source_ids]
    monkeypatch.setattr(lsl.pylsl(), "ContinuousResolver", lambda **_: SimpleNamespace(results=lambda: infos))


def test_two_headsets_of_one_name_must_be_told_apart(tmp_path, monkeypatch):
    offer(monkeypatch, "Muse", "left", "right")
    with pytest.raises(p300dl.P300Error, match="source id"):
        p300dl.spell(headless=True, output=tmp_path)


def test_another_run_s_simulated_person_is_no_headset(tmp_path, monkeypatch):
    offer(monkeypatch, "p300dl-simulated-person-1", "other")
    with pytest.raises(p300dl.P300Error, match=r"No EEG stream .*\(found: none\)"):
        p300dl.spell(headless=True, wait=0, output=tmp_path)


def test_a_simulation_confines_lsl_unless_the_user_has_a_config(monkeypatch, tmp_path):
    contents = []
    monkeypatch.setattr(lsl.pylsl(), "set_config_content", contents.append)
    lsl.keep_on_this_machine()
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.setenv("HOME", str(tmp_path))
    lsl.keep_on_this_machine()
    assert ["ResolveScope = machine" in content for content in contents] == [True]


def test_every_keyword_is_a_flag():
    parsers = next(action.choices for action in build_parser()._actions if action.choices)
    assert {action.dest for action in parsers["speller"]._actions} - {"help"} == set(KEYWORDS)


def test_the_window_says_what_to_install(capsys, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pygame", None)
    status, _, error = cli(capsys, "speller", "--simulate", "-o", tmp_path)
    assert (status, '".[speller]"' in error) == (1, True)
