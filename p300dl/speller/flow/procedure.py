"""The order of a run: the opening pages, the model to start from, and calibration and spelling in turn."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
from p300dl.speller.flow import opening
from p300dl.speller.flow.calibration import Calibration
from p300dl.speller.flow.spelling import Spelling, keep_day_model, save_settings
from p300dl.speller.layouts.prompts import ENGLISH
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.stage.flasher import Flasher
from p300dl.speller.stage.interface import UserInterface
from p300dl.speller.storage.profile import Profile
from p300dl.speller.storage.run_folder import CALIBRATED, CALIBRATION, PERSONAL, SPELLING

log = logging.getLogger(__name__)

ANY_CAP = "anycap"
_MANY_CHANNELS = 32
_SECONDS_TO_ALARM = 60.0  # for a start without a key that finds no signal


def first_model(settings: SpellerSettings, profile: Profile | None) -> Model:
    kept = profile.model if profile else None
    return load_model(settings.calibration.model or kept or shipped("checkpoints") / f"{ANY_CAP}.onnx")


class Procedure:
    """``folder`` is the run's own."""

    def __init__(self, ui: UserInterface, flasher: Flasher, profile: Profile | None, folder: Path) -> None:
        self._ui, self._flasher, self._profile, self._folder = ui, flasher, profile, folder
        self._began = time.strftime("%Y%m%d-%H%M%S")

    def run(self, spelling: Spelling) -> None:
        """Until spelling ends by itself. At the end, it raises if a recording or a model could not be written."""
        ui, profile, by_keys = self._ui, self._profile, self._starts_by_keys()
        if not by_keys:
            ui.alerts.armed_from = ui.now + _SECONDS_TO_ALARM
        source = opening.find_signal(ui)
        if profile:
            profile.set_simulated(simulated=source.simulated)
        model = self._model_for(source)
        with ExitStack() as stack:
            files = [stack.enter_context(file) for file in self._model_files()]
            stack.enter_context(ui.link.connect(source, files))
            opening.check_signal(ui, source, by_keys=by_keys)
            save_settings(ui, profile)
            opening.warn_of_seizures(ui, by_keys=by_keys)
            if profile and by_keys:
                profile.accept(ui.settings)
                save_settings(ui, profile)
            ui.alerts.armed_from = ui.now
            keep_day_model(ui, profile)

            asked = ui.settings.calibration
            if asked.calibrate or asked.calibration is not None:
                model = self._calibrated(model, by_keys=by_keys, opens_run=True)
            while not opening.announce_spelling(ui, knows_person=model.is_personal, by_keys=by_keys):
                model = self._calibrated(model, by_keys=True)
            while adapted := self._spell(model, spelling):
                model = self._calibrated(adapted, by_keys=False)

    def _starts_by_keys(self) -> bool:
        """``--auto-start`` holds only once the warning has been accepted for flashes like these."""
        settings = self._ui.settings
        if not (settings.alone.auto_start and self._profile):
            return True
        if self._profile.has_accepted(settings):
            return False
        log.info("Accept the warning for these flashes once. From the next start on, no key is needed.")
        return True

    def _model_for(self, source: Source) -> Model:
        settings, profile = self._ui.settings, self._profile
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
        if self._profile:
            yield self._profile.model_file()
        if not self._profile or self._ui.settings.run.output is not None:
            yield ModelFile(self._folder / PERSONAL, lasting=False)

    @contextmanager
    def _recording(self, name: str) -> Iterator[Recorder | None]:
        """The engine hears just what is recorded, so that decoding the recording gives the same choices."""
        session = self._ui.link.session
        subject = self._ui.settings.run.subject or ("simulated" if session.eeg.simulated else "1")
        try:
            yield session.start_recording(self._folder / name, RecordingOptions(subject=subject, session=self._began))
        finally:
            self._ui.link.flush_markers()
            session.stop_decoding()
            session.stop_recording(needs_markers=True)

    def _calibrated(self, model: Model, *, by_keys: bool, opens_run: bool = False) -> Model:
        """The new model; or the given one, if calibration is skipped, or was not needed and turns out too poor."""
        ui = self._ui
        if not opening.announce_calibration(ui, by_keys=by_keys):
            return model
        ends_early = bool(ui.settings.calibration.calibrate) or not opens_run
        with self._recording(CALIBRATION):
            result = Calibration(ui, self._flasher, by_keys=by_keys).run(model, ends_early=ends_early)
        if result.model is None:
            if opens_run:
                raise P300Error(f"Calibration is too poor to go on. {result.summary} {ENGLISH['remedy']}")
            ui.say("Going on with the model from before.")
            return model
        ui.link.session.save(result.model)
        return result.model

    def _spell(self, model: Model, spelling: Spelling) -> Model | None:
        """The model as it has become, if spelling is to go on after a calibration."""
        with self._recording(SPELLING) as recorder:
            if recorder:
                recorder.model_name = CALIBRATED
            engine = self._ui.link.session.start_decoding(model, rules=self._ui.settings.rules, check_unit=False)
            self._ui.warnings.forget_engine()
            return engine.model if spelling.run(engine) else None
