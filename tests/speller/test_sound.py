"""Speech and the call for help, with SDL writing to a file in place of a sound card."""

import shutil
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from p300dl import P300Error
from p300dl.speller.display.views import GO_ON
from p300dl.speller.language.text import language_code
from p300dl.speller.sound.loudspeaker import CHIME, Loudspeaker
from p300dl.speller.sound.voice import choose_voice, rewrite_as_wav, speakable

pygame = pytest.importorskip("pygame", reason='the extra "speller" is not installed')


@pytest.fixture
def heard(tmp_path, monkeypatch):
    """``heard(use)`` returns the loudspeaker that was used, and the seconds for which it was loud."""
    for name, value in {"DRIVER": "disk", "FILE": tmp_path / "out.raw", "DELAY": 3}.items():
        monkeypatch.setenv(f"SDL_{'DISK' * (name != 'DRIVER')}AUDIO{name}", str(value))

    def listen(use, voice=""):
        sound = Loudspeaker(voice)
        sound.open()
        use(sound)
        sound.finish()
        sound.close()
        return sound, (np.abs(np.fromfile(tmp_path / "out.raw", np.int16).astype(int)) > 300).sum() / 44_100

    return listen


@pytest.mark.skipif(sys.platform == "linux" and not shutil.which("espeak-ng"), reason="espeak-ng is not installed")
def test_a_sentence_is_spoken(heard):
    sound, seconds = heard(lambda sound: sound.say("--HELLO; I WOULD LIKE $(SOME) WATER."))
    assert (sound.problem, seconds > 0.6) == ("", True)


def test_without_the_voice_it_says_so_and_the_call_for_help_still_sounds(heard, monkeypatch):
    monkeypatch.setattr("p300dl.speller.sound.loudspeaker._NOTE_SECONDS", 0.1)
    sound, seconds = heard(lambda sound: sound.ring(CHIME), voice="nobody at all")
    assert (sound.problem.startswith("Nothing is spoken."), sound.speaks, seconds > 0) == (True, False, True)


def test_without_a_sound_device_the_screen_says_so_and_enter_answers_a_call(speller):
    def keys(views, awaited):
        return {GO_ON if sum(view.status.calling for view in views) > 5 else awaited}

    run = speller(keys, layout="full", copy="A", then=["help", "no"])
    assert "Said, but not aloud: no" in run.lines
    assert "No sound device" in run.views[-1].status.warnings[0]
    assert (any(view.status.calling for view in run.views), run.views[-1].status.calling) == (True, False)


def test_a_language_brings_its_voice_however_it_is_named():
    assert {language_code(name) for name in ("de", "de-AT", "de_DE", "de:org/model")} == {"de"}
    assert {language_code(name) for name in ("none", "org/model", "./de")} == {None}


def test_capitals_are_spoken_as_words_even_beside_a_letter_that_has_none():
    assert [speakable(words) for words in ("MEINE FÜßE", "I live in the US")] == ["meine füße", "I live in the US"]


def test_the_aiff_c_of_macos_is_played(tmp_path):
    def chunk(name, content):
        return name + struct.pack(">I", len(content)) + content

    samples = (9000 * np.sin(np.arange(22050) / 9)).astype(">i2")
    rate = b"\x40\x0d\xac\x44" + bytes(6)  # 22,050 as an 80-bit float
    common = chunk(b"COMM", struct.pack(">hIh", 1, len(samples), 16) + rate + b"twos\x03PCM")
    parts = chunk(b"FVER", b"\xa2\x80\x51\x40") + common + chunk(b"SSND", bytes(8) + samples.tobytes())
    (file := tmp_path / "speech.wav").write_bytes(chunk(b"FORM", b"AIFC" + parts))
    pygame.mixer.init()
    try:
        with pytest.raises(pygame.error, match="not AIFF"):
            pygame.mixer.Sound(file)
        rewrite_as_wav(str(file))
        assert pygame.mixer.Sound(file).get_length() == pytest.approx(1, abs=0.01)
    finally:
        pygame.mixer.quit()
    file.write_bytes(b"")
    with pytest.raises(P300Error, match="no sound"):
        rewrite_as_wav(str(file))


def test_a_voice_is_found_by_language_or_name():
    voices = [
        SimpleNamespace(id="a", name="Microsoft Hedda Desktop", languages=["de_DE"]),
        SimpleNamespace(id="roa/fr", name="French", languages=None),
    ]
    assert [choose_voice(voices, wanted).id for wanted in ("de", "hedda", "FR")] == ["a", "a", "roa/fr"]
    with pytest.raises(P300Error, match="Hedda"):
        choose_voice(voices, "ed")
