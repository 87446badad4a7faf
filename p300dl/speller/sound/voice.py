"""Turns words into a sound file with one of the system's voices. The speller runs this as a program of its own.

Its arguments are the file and, perhaps, a voice's name or language. The words come on standard input. A speech engine
may block, want the main thread or crash, and here none of that can reach the flashes.
"""

import sys
from collections.abc import Sequence
from typing import Any

from p300dl.core.errors import P300Error, first_line, import_extra, listing

_WORDS_A_MINUTE = 160  # that of unhurried talk; the engines' own 200 is hard to follow


def choose_voice(voices: Sequence[Any], wanted: str) -> Any:
    """By its name, by its language, or by part of its name, in that order."""
    wanted = wanted.casefold().replace("_", "-")

    def languages(voice: Any) -> list[str]:
        return [str(language).casefold().replace("_", "-") for language in voice.languages or ()]

    for fits in (
        lambda voice: wanted in (voice.name.casefold(), voice.id.casefold(), voice.id.casefold().rpartition("/")[2]),
        lambda voice: wanted in languages(voice),
        lambda voice: any(language.startswith(f"{wanted}-") for language in languages(voice)),
        lambda voice: len(wanted) > 3 and wanted in voice.name.casefold(),
    ):
        if found := next(filter(fits, voices), None):
            return found
    raise P300Error(f"No voice fits {wanted!r}. Name one with --voice: {listing(voice.name for voice in voices)}.")


def speakable(words: str) -> str:
    """Voices spell out words in capitals, such as IT and US, and take what is in some brackets for commands."""
    # By the majority, since a text in capitals may hold a letter that has none, such as ß.
    in_capitals = sum(map(str.isupper, words)) > sum(map(str.islower, words))
    return (words.lower() if in_capitals else words).translate(dict.fromkeys(map(ord, "[]<>"), " "))


def rewrite_as_wav(path: str) -> None:
    """macOS writes AIFF-C whatever the file's name, and SDL_mixer refuses that."""
    soundfile = import_extra("soundfile", "speller", "Speech")
    try:
        samples, rate = soundfile.read(path, dtype="int16")
    except soundfile.SoundFileError as error:
        raise P300Error(f"The voice made no sound that can be read ({first_line(error)}).") from error
    if not len(samples):
        raise P300Error("The voice made no sound. Choose another with --voice.")
    soundfile.write(path, samples, rate, format="WAV")


def synthesize(words: str, path: str, voice: str = "") -> None:
    library = import_extra("pyttsx3", "speller", "Speech")
    try:
        engine = library.init()
    except Exception as error:  # each system's driver fails in a way of its own
        remedy = "Install espeak-ng." if sys.platform == "linux" else "Add one in the system's speech settings."
        raise P300Error(f"There is no voice ({first_line(error)}). {remedy}") from error
    if voice:
        engine.setProperty("voice", choose_voice(engine.getProperty("voices"), voice).id)
    engine.setProperty("rate", _WORDS_A_MINUTE)
    errors: list[Exception] = []
    # pyttsx3 catches whatever its driver raises, and only tells listeners.
    engine.connect("error", lambda exception, **_: errors.append(exception))
    engine.save_to_file(speakable(words), path)
    engine.runAndWait()
    if errors:
        raise P300Error(f"The voice failed ({first_line(errors[0])}).")
    rewrite_as_wav(path)


if __name__ == "__main__":
    try:
        synthesize(sys.stdin.buffer.read().decode(), *sys.argv[1:])
    except P300Error as problem:
        sys.exit(str(problem))
