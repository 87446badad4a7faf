"""The guided flow from a found signal on: which model to start from, when to calibrate, and spelling."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import shipped
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model, save_model
from p300dl.online.engine import Engine
from p300dl.online.recorder.record import free_paths
from p300dl.online.sources.source import Source
from p300dl.speller.calibration import REMEDY, Calibration
from p300dl.speller.flasher import Flasher
from p300dl.speller.opening import Opening
from p300dl.speller.outputs import CALIBRATED, CALIBRATION, PERSONAL, SPELLING
from p300dl.speller.profile import Profile
from p300dl.speller.settings import Settings
from p300dl.speller.spelling import Spelling

log = logging.getLogger(__name__)

ANY_CAP = "anycap"
_MANY_CHANNELS = 32


def first_model(settings: Settings, profile: Profile | None) -> Model:
    return load_model(settings.model or (profile and profile.model) or shipped("checkpoints") / f"{ANY_CAP}.onnx")


class Flow:
    """``parts`` holds the files of each stretch of spelling: its first model, its recording, and its last model."""

    def __init__(
        self, flasher: Flasher, settings: Settings, profile: Profile | None, folder: Path, say: Callable[[str], None]
    ) -> None:
        self._flasher, self._link, self._settings = flasher, flasher.stage.link, settings
        self._profile, self._folder, self._say = profile, folder, say
        self._opening = Opening(flasher, settings, say)
        self.parts: list[list[Path]] = []

    def run(self, spelling: Spelling) -> None:
        settings, opening = self._settings, self._opening
        source = opening.find_signal()
        if self._profile:
            self._profile.admit(simulated=source.simulated)
        model = self._model_for(source)
        opening.check_signal(source)
        if self._profile:
            self._profile.save(settings)
        opening.warn()
        if self._calibrates_first(model):
            model = self._calibrated(source, model, must_succeed=True)
        while not opening.announce_spelling(knows_person=model.is_personal):
            model = self._calibrated(source, model)
        while adapted := self._spell(source, model, spelling):
            model = self._calibrated(source, adapted, by_keys=False)

    def _model_for(self, source: Source) -> Model:
        settings, kept = self._settings, self._profile and self._profile.model
        model, name = first_model(settings, self._profile), settings.model or kept
        if model.about.get("simulated") and not source.simulated:
            log.warning("%s was fitted to simulated data, so it will not read a real person.", name)
        if len(source.ch_names) > _MANY_CHANNELS and not model.is_personal:
            log.warning("Learning from %d channels is slow. Pick 8 to 16 with --channels.", len(source.ch_names))
        try:
            return model.for_channels(source.ch_names, f"For {name or ANY_CAP}, the stream {source.name}")
        except P300Error as error:
            if settings.model is None and kept:
                raise P300Error(f"{error} For a new cap, start afresh with --model {ANY_CAP}.") from error
            raise

    def _calibrates_first(self, model: Model) -> bool:
        settings = self._settings
        if settings.calibration is not None or settings.calibrate is not None:
            return settings.calibrate is not False
        return not (settings.everyday or model.is_personal or settings.model == ANY_CAP)

    def _calibrated(self, source: Source, model: Model, *, by_keys: bool = True, must_succeed: bool = False) -> Model:
        """The new model; or the given one, if calibration is skipped, or was not needed and turns out too poor."""
        settings = self._settings
        if not self._opening.announce_calibration(by_keys=by_keys):
            return model
        ends_early = settings.everyday or bool(settings.calibrate) or not must_succeed
        with self._link.recording(source, free_paths(self._folder, CALIBRATION)[0]) as recorder:
            calibration = Calibration(self._flasher, settings, self._say, by_keys=by_keys)
            verdict = calibration.run(recorder, model, ends_early=ends_early)
        if verdict.model is None:
            if must_succeed:
                raise P300Error(f"Calibration is too poor to go on. {verdict.words} {REMEDY}")
            self._say("Going on with the model from before.")
            return model
        if self._profile:
            self._profile.keep_model(verdict.model)
        return verdict.model

    def _spell(self, source: Source, model: Model, spelling: Spelling) -> Model | None:
        """The model as it has become, if spelling is to go on after a calibration."""
        settings = self._settings
        start, recording, state = files = free_paths(self._folder, CALIBRATED, SPELLING, PERSONAL)
        engine_of = partial(
            Engine,
            sfreq=source.sfreq,
            ch_names=source.ch_names,
            check_unit=False,
            display_latency=settings.display_latency,
        )
        # The engine opens the file, as decoding the recording will.
        engine = engine_of(save_model(model, start), rules=settings.rules, adapt=True, state=state)
        self.parts.append(files)
        self._flasher.stage.warnings.clear()

        def keep() -> None:
            engine.learn()
            if self._profile and engine.model.is_personal:
                self._profile.keep_model(state)

        with self._link.recording(source, recording, engine=engine):
            return engine.model if spelling.run(lambda: engine_of(engine.model, adapt=True), keep) else None
