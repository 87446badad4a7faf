"""The guided flow from a found signal on: which model to start from, when to calibrate, and spelling."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import shipped
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.saving import ModelFile, is_simulated
from p300dl.online.options import RecordingOptions
from p300dl.online.recorder.recorder import Recorder
from p300dl.online.sources.source import Source
from p300dl.speller.flow.calibration import Calibration
from p300dl.speller.flow.opening import Opening
from p300dl.speller.flow.sitting import Sitting
from p300dl.speller.flow.spelling import Spelling
from p300dl.speller.layouts.prompts import ENGLISH
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.storage.profile import Profile
from p300dl.speller.storage.run_folder import CALIBRATED, CALIBRATION, PERSONAL, SPELLING

log = logging.getLogger(__name__)

ANY_CAP = "anycap"
_MANY_CHANNELS = 32


def first_model(settings: SpellerSettings, profile: Profile | None) -> Model:
    kept = profile.model if profile else None
    return load_model(settings.calibration.model or kept or shipped("checkpoints") / f"{ANY_CAP}.onnx")


class Guide:
    """``folder`` is the run's own. ``recorders`` are those of spelling, which know the models that they began with."""

    def __init__(self, sitting: Sitting, folder: Path) -> None:
        self._sitting, self._ui, self._link = sitting, sitting.ui, sitting.ui.link
        self._folder, self._opening = folder, Opening(sitting)
        self.recorders: list[Recorder] = []
        self._began = time.strftime("%Y%m%d-%H%M%S")

    def run(self, spelling: Spelling) -> None:
        sitting, opening = self._sitting, self._opening
        source = opening.find_signal()
        if sitting.profile:
            sitting.profile.admit(simulated=source.simulated)
        model = self._model_for(source)
        opening.check_signal(source)
        sitting.save_profile()
        opening.warn()
        sitting.keep_day_model()
        with self._link.saving_to(self._model_files()):
            asked = sitting.settings.calibration
            if asked.calibrate or asked.calibration is not None:
                model = self._calibrated(model, by_keys=opening.by_keys, opens_run=True)
            while not opening.announce_spelling(knows_person=model.is_personal):
                model = self._calibrated(model, by_keys=True)
            while adapted := self._spell(model, spelling):
                model = self._calibrated(adapted, by_keys=False)

    def _model_for(self, source: Source) -> Model:
        settings, profile = self._sitting.settings, self._sitting.profile
        given, kept = settings.calibration.model, profile.model if profile else None
        model, name = first_model(settings, profile), given or kept or ANY_CAP
        if is_simulated(model) and not source.simulated:
            log.warning("%s was fitted to simulated data, so it will not read a real person.", name)
        if len(source.ch_names) > _MANY_CHANNELS and not model.is_personal:
            log.warning("Learning from %d channels is slow. Pick 8 to 16 with --channels.", len(source.ch_names))
        try:
            return for_channels(model, source.ch_names, f"For {name}, the stream {source.name}")
        except P300Error as error:
            if given is None and kept:
                raise P300Error(f"{error} For a new cap, start afresh with --model {ANY_CAP}.") from error
            raise

    def _model_files(self) -> Iterator[ModelFile]:
        """A profile has the model itself, so its own runs need no copy."""
        profile = self._sitting.profile
        if profile:
            yield profile.model_file()
        if not profile or self._sitting.settings.run.output is not None:
            yield ModelFile(self._folder / PERSONAL, lasting=False)

    @contextmanager
    def _recording(self, name: str) -> Iterator[Recorder | None]:
        """The engine hears just what is recorded, so that decoding the recording gives the same choices."""
        session = self._link.session
        subject = self._sitting.settings.run.subject or ("simulated" if session.eeg.simulated else "1")
        try:
            yield session.start_recording(self._folder / name, RecordingOptions(subject=subject, session=self._began))
        finally:
            self._link.flush_markers()
            session.stop_decoding()
            session.stop_recording(needs_markers=True)

    def _calibrated(self, model: Model, *, by_keys: bool, opens_run: bool = False) -> Model:
        """The new model; or the given one, if calibration is skipped, or was not needed and turns out too poor."""
        sitting = self._sitting
        if not self._opening.announce_calibration(by_keys=by_keys):
            return model
        ends_early = bool(sitting.settings.calibration.calibrate) or not opens_run
        with self._recording(CALIBRATION):
            result = Calibration(sitting, by_keys=by_keys).run(model, ends_early=ends_early)
        if result.model is None:
            if opens_run:
                raise P300Error(f"Calibration is too poor to go on. {result.summary} {ENGLISH['remedy']}")
            sitting.say("Going on with the model from before.")
            return model
        self._link.session.save(result.model)
        return result.model

    def _spell(self, model: Model, spelling: Spelling) -> Model | None:
        """The model as it has become, if spelling is to go on after a calibration."""
        with self._recording(SPELLING) as recorder:
            if recorder:
                recorder.model_name = CALIBRATED
                self.recorders.append(recorder)
            engine = self._link.session.start_decoding(model, rules=self._sitting.settings.rules, check_unit=False)
            self._ui.warnings.forget_engine()
            return engine.model if spelling.run(engine) else None
