"""One person's folder: their settings, layout, model, words and text, so that the next day is one command.

Every file is replaced whole or not at all, and each makes sense without the others, so a kill leaves nothing to mend.
"""

import json
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, first_line, require, require_choice, require_format
from p300dl.core.storage.files import plain, require_ours, take_lock, write_private
from p300dl.core.text.files import read_text
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import ModelFile, as_simulated
from p300dl.speller.language.text import language_code
from p300dl.speller.layouts.file import FULL, SHIPPED, is_shipped
from p300dl.speller.options import NO_LANGUAGE, SimulationOptions
from p300dl.speller.programs import with_whole_paths
from p300dl.speller.settings import KEYWORDS, SpellerSettings
from p300dl.speller.storage.daily_stats import DailyStats
from p300dl.speller.storage.saved_text import SavedText, read_if_there

log = logging.getLogger(__name__)

FORMAT = 2
"""Format 2 added the accepted warning, and more settings."""
TEXT, HISTORY = "text.txt", "history.txt"
MOST_DAY_MODELS = 30
_KIND = "p300dl speller profile"
_DESCRIPTION, _LAYOUT, _MODEL, _WORDS, _LOCK = "profile.json", "layout.txt", "model.onnx", "words.txt", ".p300dl-lock"
_DAILY_STATS, _DAY_MODELS = "days.json", "models"
_FOR_ONE_RUN = (
    "profile", "forget", "output", "copy", "headless", "outlet", "commands", "model", "calibrate", "calibration",
    *(one.name for one in fields(SimulationOptions)),
)  # fmt: skip
KEPT = tuple(name for name in KEYWORDS if name not in _FOR_ONE_RUN)
_BOARD = ("board", "board_port", "board_address", "board_options")
_REPLACES = {
    "layout": ("grid", "symbols"), "symbols": ("grid",), "eeg": _BOARD,
    "board": ("eeg", *_BOARD, "ch_names", "channels", "unit"), "simulate": ("eeg", *_BOARD), "theme": ("colours",),
}  # fmt: skip
"""The kept settings that no longer apply once one of these is given anew."""
_NO_SIMULATION = (
    "The profile {} is a real person's, and a simulated signal would spoil their model and text. Give --profile "
    "another name."
)


def profiles_folder() -> Path:
    """``P300DL_PROFILES``, or a folder among the user's application data."""
    if folder := os.environ.get("P300DL_PROFILES"):
        return Path(folder).expanduser()
    import platformdirs

    return platformdirs.user_data_path("p300dl", appauthor=False) / "profiles"


class Profile:
    """``name`` is that of a person, or a folder's path. Nothing is written before :meth:`locked`."""

    def __init__(self, name: str | Path) -> None:
        require(str(name).strip() and str(name).isprintable(), "--profile", str(name), "a name, or a folder's path")
        is_path = isinstance(name, Path) or Path(name).name != name or name == ".."
        self.folder = Path(name).expanduser().absolute() if is_path else profiles_folder() / name
        self.name, self._file = self.folder.name, self.folder / _DESCRIPTION
        self.is_new = not self._file.exists()
        if self.is_new and os.path.lexists(self.folder) and (not self.folder.is_dir() or self._holds_anything()):
            raise P300Error(f"{self.folder} exists, and is no profile. Choose another name, or an empty folder.")
        stored = {} if self.is_new else self._read()
        self._kept: dict[str, Any] = stored.get("settings", {})
        self._kept.pop("layout", None)  # format 1 named the profile's own file here
        self._accepted = stored.get("accepted")
        self.simulated: bool | None = stored.get("simulated")

    def _holds_anything(self) -> bool:
        return any(not entry.name.startswith(".") for entry in self.folder.iterdir())

    def _read(self) -> dict[str, Any]:
        try:
            stored = json.loads(read_text(self._file))
        except (ValueError, RecursionError) as error:
            raise P300Error(f"{self._file} is not valid JSON ({first_line(error)}). Mend it in an editor.") from error
        if not isinstance(stored, dict) or stored.get("kind") != _KIND:
            raise P300Error(f"{self._file} is not from p300dl's speller. Choose another name for --profile.")
        require_format(self._file, stored.get("format"), FORMAT)
        require(isinstance(stored.get("settings"), dict), f"{self._file}: settings", stored.get("settings"), "a table")
        for name in stored["settings"]:
            require_choice(f"A setting in {self._file}", name, KEPT)
        return stored

    def settings(self, given: Mapping[str, Any]) -> SpellerSettings:
        """The options of this run over those that were kept."""
        if given.get("simulate") and self.simulated is False:
            raise P300Error(_NO_SIMULATION.format(self.name))
        forgotten = self._forgotten(given)
        kept = {name: value for name, value in self._kept.items() if name not in forgotten and value is not None}
        kept |= {name: tuple(kept[name]) for name in ("grid", "window") if isinstance(kept.get(name), list)}
        options: dict[str, Any] = {"subject": self.name} | kept | dict(given)
        if not any(options.get(name) for name in ("layout", "grid", "symbols")):
            options["layout"] = FULL if "layout" in forgotten else self._own_layout(options.get("language", "en"))
        try:
            settings = SpellerSettings.of(options)
        except (TypeError, AttributeError) as error:
            raise P300Error(f"{self._file} has a value of the wrong type ({first_line(error)}). Mend it.") from error
        options |= {name: _portable(name, value) for name, value in given.items()}
        # A layout is kept as a copy of its file.
        self._kept = {name: value for name, value in options.items() if name in KEPT and name != "layout"}
        return settings

    def _forgotten(self, given: Mapping[str, Any]) -> list[str]:
        forgotten = [name.strip().lstrip("-").replace("-", "_") for name in given.get("forget", ())]
        for name in forgotten:
            require_choice("A name in --forget", name, KEPT)
        for name, replaced in _REPLACES.items():
            if given.get(name) and given[name] != self._kept.get(name):
                forgotten += replaced
        return forgotten

    def _own_layout(self, language: object) -> str | Path:
        """The profile's file. Only one of ours that nobody has edited gives way to that of a new language."""
        if not (path := self.folder / _LAYOUT).exists():
            return FULL
        code = language_code(language)
        is_new_language = code in SHIPPED and code != language_code(self._kept.get("language", "en"))
        return FULL if is_new_language and is_shipped(read_if_there(path)) else path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """For this run alone."""
        in_use = f"The profile {self.name} is open in another speller. Close that one first."
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = take_lock(self.folder / _LOCK, in_use)
        except OSError as error:
            raise P300Error(f"{self.folder} cannot be written ({error.strerror}). Choose another --profile.") from error
        with suppress(OSError):  # some file systems have no modes
            self.folder.chmod(0o700)  # it may have been made or copied by hand, and editors do not keep a file's mode
        with lock:
            require_ours(self.folder / _MODEL, lambda path: bool(load_model(path)), "Move it away, to start anew.")
            yield

    def set_simulated(self, *, simulated: bool) -> None:
        """Keep a simulated signal from a real person's profile, and what a simulation left from a real person."""
        if simulated and self.simulated is False:
            raise P300Error(_NO_SIMULATION.format(self.name))
        if self.simulated and not simulated:
            for name in (_MODEL, _DAY_MODELS, _DAILY_STATS):
                if (self.folder / name).exists():
                    (self.folder / name).rename(self._aside(name))
            self.daily_stats.days.clear()
            self._accepted = None
        self.simulated = simulated

    def has_accepted(self, settings: SpellerSettings) -> bool:
        """Whether the warning was accepted for flashes like these."""
        return self._accepted == _flashing_of(settings)

    def accept(self, settings: SpellerSettings) -> None:
        self._accepted = _flashing_of(settings)

    def save(self, settings: SpellerSettings, **changed: object) -> None:
        """Keep the settings, once they have brought a signal. ``changed`` are options that a key has changed since."""
        self._kept |= changed
        stored = {"format": FORMAT, "kind": _KIND, "simulated": self.simulated, "accepted": self._accepted}
        text = json.dumps(stored | {"settings": plain(self._kept)}, indent=2, ensure_ascii=False)
        write_private(self._file, f"{text}\n".encode())
        source, before = settings.given_layout.source, read_if_there(self.folder / _LAYOUT)
        is_own = settings.writing.layout == self.folder / _LAYOUT
        if source is not None and source != before and not is_own:
            if before and not is_shipped(before):
                kept = self._aside(_LAYOUT)
                write_private(kept, (self.folder / _LAYOUT).read_bytes())
                log.info("The profile's layout until now is kept as %s.", kept)
            write_private(self.folder / _LAYOUT, source.encode())
        if not os.path.lexists(self.folder / _WORDS):
            write_private(self.folder / _WORDS, b"")

    def _aside(self, name: str) -> Path:
        """A new name for a file that is no longer used, but must not be lost."""
        path = self.folder / name
        return path.with_stem(f"{path.stem}-until-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")

    @property
    def model(self) -> Path | None:
        return self.folder / _MODEL if (self.folder / _MODEL).exists() else None

    def model_file(self) -> ModelFile:
        file = ModelFile(self.folder / _MODEL, "--profile")
        if self.simulated and file.model:  # format 1 marked the profile alone
            file.model = as_simulated(file.model)
        return file

    def day_models(self) -> dict[date, Path]:
        """The model as each of the last days of use left it, oldest first."""
        found = {}
        for path in sorted((self.folder / _DAY_MODELS).glob("*.onnx")):
            with suppress(ValueError):  # a file of the user's own
                found[date.fromisoformat(path.stem)] = path
        return found

    def keep_day_model(self) -> None:
        """Call it before anything is learned: on a new day, it keeps the model as the last day left it."""
        if self.model is None:
            return
        last_day = max(self.daily_stats.days, default=date.fromtimestamp(self.model.stat().st_mtime))
        path = self.folder / _DAY_MODELS / f"{last_day}.onnx"
        if last_day < self.daily_stats.today and not path.exists():
            write_private(path, self.model.read_bytes())
            for old in list(self.day_models().values())[:-MOST_DAY_MODELS]:
                old.unlink()

    @cached_property
    def daily_stats(self) -> DailyStats:
        return DailyStats(self.folder / _DAILY_STATS)

    @property
    def words(self) -> str:
        """Those that a carer has listed, such as names."""
        return read_if_there(self.folder / _WORDS)

    def saved_text(self) -> SavedText:
        return SavedText(self.folder / TEXT, self.folder / HISTORY)


def _flashing_of(settings: SpellerSettings) -> dict[str, Any]:
    """What the warning is accepted for. Nobody read it in a run without a window."""
    pace, appearance = settings.pace, settings.appearance
    return {
        "flashing": [pace.flashing, pace.flash_ms, pace.gap_ms],
        "colours": [appearance.theme, appearance.contrast, dict(appearance.colours or {})],
        "window": not settings.run.headless,
    }


def _portable(name: str, value: Any) -> Any:
    """As it holds from any working folder, and on another day."""
    if name in ("font", "language") and value and (Path(value).name != value or Path(value).suffix):
        return str(path.absolute()) if (path := Path(value).expanduser()).exists() else value
    if name in ("on_help", "on_send") and value:
        return with_whole_paths(value)
    if name == "language" and value is None:
        return NO_LANGUAGE
    return dict(value) if isinstance(value, Mapping) else value
