"""One person's folder: their settings, layout, model, words and text, so that the next day is one command.

Every file is replaced whole or not at all, and each makes sense without the others, so a kill leaves nothing to mend.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, first_line, require, require_choice, require_format
from p300dl.core.storage.files import plain, require_ours, take_lock
from p300dl.core.text.tables import read_text
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model, serialize
from p300dl.speller.layout_file import FULL
from p300dl.speller.notebook import Notebook, read_if_there, write_durably
from p300dl.speller.settings import EVERYDAY, Settings

FORMAT = 1
_KIND = "p300dl speller profile"
_DESCRIPTION, _LAYOUT, _MODEL, _WORDS, _LOCK = "profile.json", "layout.txt", "model.onnx", "words.txt", ".p300dl-lock"
TEXT, HISTORY = "text.txt", "history.txt"
_FOR_ONE_RUN = (
    "profile", "forget", "output", "model", "calibrate", "calibration", "copy", "headless", "simulate", "headset",
    "response", "away", "then", "speed", "seed",
)  # fmt: skip
KEPT = tuple(field.name for field in fields(Settings) if field.name not in _FOR_ONE_RUN)
_BOARD = ("board", "board_port", "board_address", "board_options")
_REPLACES = {
    "layout": ("grid", "symbols"), "grid": ("layout",), "symbols": ("layout", "grid"), "eeg": _BOARD,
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
    """``name`` is that of a person, or a folder's path. Nothing is written before :meth:`held`."""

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
        self._simulated: bool | None = stored.get("simulated")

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

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """The options of this run over those that were kept."""
        if given.get("simulate") and self._simulated is False:
            raise P300Error(_NO_SIMULATION.format(self.name))
        forgotten = [name.strip().lstrip("-").replace("-", "_") for name in given.get("forget", ())]
        for name in forgotten:
            require_choice("A name in --forget", name, KEPT)
        for name, replaced in _REPLACES.items():
            forgotten += replaced if given.get(name) and given[name] != self._kept.get(name) else ()
        kept = {name: value for name, value in self._kept.items() if name not in forgotten}
        if kept.get("layout"):
            kept["layout"] = self.folder / _LAYOUT if (self.folder / _LAYOUT).exists() else FULL
        kept |= {name: tuple(kept[name]) for name in ("grid", "window") if isinstance(kept.get(name), list)}
        options: dict[str, Any] = {"subject": self.name} | EVERYDAY | kept | dict(given)
        if not any(options.get(name) for name in ("layout", "grid", "symbols")):
            options["layout"] = FULL
        try:
            settings = Settings(**options)
        except (TypeError, AttributeError) as error:
            Settings.of(given)  # an unknown keyword is the caller's mistake, and not the file's
            raise P300Error(f"{self._file} has a value of the wrong type ({first_line(error)}). Mend it.") from error
        self._kept = {name: _lasting(name, value) for name, value in options.items() if name in KEPT}
        return settings

    @contextmanager
    def held(self) -> Iterator[None]:
        """For this run alone."""
        in_use = f"The profile {self.name} is open in another speller. Close that one first."
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = take_lock(self.folder / _LOCK, in_use)
        except OSError as error:
            raise P300Error(f"{self.folder} cannot be written ({error.strerror}). Choose another --profile.") from error
        with lock:
            require_ours(self.folder / _MODEL, lambda path: bool(load_model(path)), "Move it away, to start anew.")
            yield

    def admit(self, *, simulated: bool) -> None:
        """Keep a simulated signal from a real person's profile, and a simulated person's model from a real signal."""
        if simulated and self._simulated is False:
            raise P300Error(_NO_SIMULATION.format(self.name))
        if self._simulated and not simulated:
            self._set_aside(_MODEL)
        self._simulated = simulated

    def save(self, settings: Settings) -> None:
        """Keep the settings, once they have brought a signal."""
        stored = {"format": FORMAT, "kind": _KIND, "simulated": self._simulated, "settings": plain(self._kept)}
        write_durably(self._file, f"{json.dumps(stored, indent=2, ensure_ascii=False)}\n".encode())
        source = settings.pages.source
        if source is not None and source != read_if_there(self.folder / _LAYOUT):
            self._set_aside(_LAYOUT)
            write_durably(self.folder / _LAYOUT, source.encode())
        if not os.path.lexists(self.folder / _WORDS):
            write_durably(self.folder / _WORDS, b"")

    def _set_aside(self, name: str) -> None:
        """Under another name, since someone may have worked on it."""
        if (path := self.folder / name).exists():
            path.rename(path.with_stem(f"{path.stem}-until-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"))

    @property
    def model(self) -> Path | None:
        return self.folder / _MODEL if (self.folder / _MODEL).exists() else None

    def keep_model(self, model: Model | Path) -> None:
        write_durably(self.folder / _MODEL, model.read_bytes() if isinstance(model, Path) else serialize(model))

    @property
    def words(self) -> str:
        """Those that a carer has listed, such as names."""
        return read_if_there(self.folder / _WORDS)

    def notebook(self) -> Notebook:
        return Notebook(self.folder / TEXT, self.folder / HISTORY)


def _lasting(name: str, value: Any) -> Any:
    """As it holds from any working folder, and on another day."""
    if name == "layout" and value is not None:
        return _LAYOUT
    if name in ("font", "language") and value and (Path(value).name != value or Path(value).suffix):
        return str(path.absolute()) if (path := Path(value).expanduser()).exists() else value
    return dict(value) if isinstance(value, Mapping) else value
