"""One run of the speller, from its options to the files that it leaves."""

import logging
import math
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, first_line, import_extra
from p300dl.core.options import refuse_unknown
from p300dl.decoding.signal_monitor import Event
from p300dl.online.options import MarkerOptions
from p300dl.online.recorder.recorder import command_line, free_paths
from p300dl.online.sources import lsl
from p300dl.speller.display.views import Headless, Screen
from p300dl.speller.display.window import WINDOW, Window
from p300dl.speller.flow.editor import Editor
from p300dl.speller.flow.sequence import Guide, first_model
from p300dl.speller.flow.sitting import Sitting
from p300dl.speller.flow.spelling import Spelling
from p300dl.speller.language.predictor import Language
from p300dl.speller.layouts.file import SHIPPED, is_english
from p300dl.speller.programs import Program
from p300dl.speller.settings import GROUPS, KEYWORDS, SpellerSettings
from p300dl.speller.sound.loudspeaker import Loudspeaker
from p300dl.speller.stage.alerts import Alerts, Warnings
from p300dl.speller.stage.flasher import Flasher
from p300dl.speller.stage.interface import Quit, UserInterface
from p300dl.speller.stage.link import Link
from p300dl.speller.stage.simulated_user import SimulatedUser
from p300dl.speller.storage.profile import HISTORY, TEXT, Profile
from p300dl.speller.storage.progress import warn_of_worsening
from p300dl.speller.storage.run_folder import PERSONAL, decode_command, drop_old_models, free_folder
from p300dl.speller.storage.saved_text import SavedText

log = logging.getLogger(__name__)

_MANY_DROPPED = 0.01
_LEARNED_CHARACTERS = 100_000  # of the latest history; that is months of spelling, and is learned within a second

Say = Callable[[str], None]


@dataclass(frozen=True)
class Spelled:
    """The text; the engine's decisions, each with ``misfire``, a reason or None; and where the files are."""

    text: str
    decisions: list[Event]
    folder: Path
    dropped_frames: int


def spell(*, say: Say = log.info, **options: Any) -> Spelled:
    """Run the guided speller, until the user stops it or the text to ``copy`` is done.

    Whatever ends the run, its text and recordings are kept.

    Parameters
    ----------
    say
        Takes each line of progress.
    **options
        The flags of ``p300dl speller``, as keywords: ``spell(profile="ada")``, or
        ``spell(simulate=True, headless=True, copy="BRAIN")``. ``docs/speller.md`` lists them.

    Returns
    -------
    Spelled
        Its ``text`` is all that is on the screen at the end. With a profile, that includes earlier days' text.

    Raises
    ------
    P300Error
        For a bad option, a signal that does not appear, or a calibration at the start that stays too poor. A full
        disk does not end the run, but raises at its end.
    """
    refuse_unknown({name: None for name in options if name not in KEYWORDS}, *GROUPS)
    profile = None if options.get("profile") is None else Profile(options["profile"])
    settings, run_id = profile.settings(options) if profile else SpellerSettings.of(options), uuid.uuid4().hex[:8]
    if not settings.run.headless:
        import_extra("pygame", "speller", WINDOW)
    warnings = Warnings()
    with ExitStack() as stack:

        def open_program(name: str, command: str | None) -> Program | None:
            """One that the profile kept, and that is gone since, must not keep the person from spelling."""
            if not command:
                return None
            flag = f"--{name.replace('_', '-')}"
            program = stack.enter_context(closing(Program(command, flag, partial(warnings.post, flag))))
            program.check(strict=name in options)
            say(f"{flag} runs: {command}")
            return program

        on_help = open_program("on_help", settings.alone.on_help)
        on_send = open_program("on_send", settings.writing.on_send)
        if profile:
            stack.enter_context(profile.locked())
            say(f"{'A new profile' if profile.is_new else 'Profile'}: {profile.folder}")
            warn_of_worsening(profile, settings.run.profile)
            stack.callback(drop_old_models, profile.folder / "runs")
        folder = free_folder(settings, run_id, profile.folder if profile else None)
        saved_text = profile.saved_text() if profile else SavedText(*free_paths(folder, TEXT, HISTORY))
        language = _language(settings, profile, saved_text)
        ui = _open_ui(stack, settings, run_id, first_model(settings, profile).signal.channels, on_help, warnings, say)
        sitting = Sitting(settings, ui, Flasher(ui, settings), profile, say)
        guide, editor = Guide(sitting, folder), Editor(sitting, saved_text, language, on_send)
        spelling = Spelling(sitting, editor)
        try:
            guide.run(spelling)
            ui.loudspeaker.finish()
        except (Quit, KeyboardInterrupt):
            pass
        except Exception as error:
            if ui.watched_from < math.inf:  # nobody may be at the keyboard
                ui.alerts.notify(f"cannot call for help: the speller has stopped ({first_line(error)}).")
            raise
        finally:
            _finish(sitting, editor)
            _report_timing(sitting)
            _report_files(sitting, guide, folder, saved_text)
        if not editor.is_saved:
            raise P300Error(f"{saved_text.path} could not be written. The text is printed above.")
    return Spelled(editor.draft.text, spelling.decisions, folder, ui.n_dropped)


def _language(settings: SpellerSettings, profile: Profile | None, saved_text: SavedText) -> Language | None:
    if settings.writing.language is None or not settings.writing.has_language:
        return None
    language = Language(settings.writing.language)
    if profile:
        language.learn(saved_text.history[-_LEARNED_CHARACTERS:])
        language.add_words(profile.words)
    _warn_of_english(settings)
    return language


def _warn_of_english(settings: SpellerSettings) -> None:
    code, has_english_cells = settings.language_code, is_english(settings.given_layout.source or "")
    if code in (None, "en"):
        return
    if code in SHIPPED and has_english_cells:
        log.warning("The profile's layout is still English. For that of %s, add --layout full once.", code)
    elif code not in SHIPPED and not settings.given_layout.prompts:
        log.warning(
            "There is no layout for the language %s, only for %s. So the %s are English. A file of your own, given "
            "with --layout, can hold both cells and prompts.",
            code, ", ".join(SHIPPED), "cells and prompts" if has_english_cells else "prompts",
        )  # fmt: skip


def _open_ui(
    stack: ExitStack,
    settings: SpellerSettings,
    run_id: str,
    needed: tuple[str, ...],
    on_help: Program | None,
    warnings: Warnings,
    say: Say,
) -> UserInterface:
    simulate, outlet = settings.simulation.simulate, None
    if simulate:
        lsl.keep_on_this_machine()
    if settings.run.outlet:
        name = f"p300dl-{'simulated-' * simulate}speller-{run_id}"
        outlet = lsl.string_outlet(name, "Markers")
        say(f"The markers go out on LSL as {name}. Whoever reads them can tell the text.")
    link = stack.enter_context(closing(Link(MarkerOptions(display_latency=settings.pace.display_latency), outlet)))
    user = SimulatedUser(f"{lsl.SIMULATED_PERSON}-{run_id}", settings) if simulate else None
    if user:
        link.use(stack.enter_context(user))
    else:
        is_patient = settings.alone.auto_start and not settings.run.headless
        link.search(replace(settings.source, wait=math.inf) if is_patient else settings.source, needed)
    screen = stack.enter_context(closing(_screen(settings)))
    voice = settings.writing.voice or ("" if settings.language_code == "en" else settings.language_code) or ""
    loudspeaker = stack.enter_context(closing(Loudspeaker(voice)))
    if settings.writing.commands or settings.given_layout.source:
        loudspeaker.open()
    alerts = Alerts(loudspeaker, on_help, settings.run.subject or "The person at the speller", say)
    return UserInterface(
        screen,
        link,
        loudspeaker,
        alerts,
        warnings,
        settings.prompts,
        user=user,
        lockstep=simulate and settings.run.headless,
    )


def _screen(settings: SpellerSettings) -> Screen:
    if settings.run.headless:
        return Headless(settings.simulation.speed if settings.simulation.simulate else None)
    switches = settings.alone.switch_help, settings.alone.switch_undo
    return Window(
        settings.layout, settings.appearance, settings.prompts, central=settings.is_central, switches=switches
    )


def _finish(sitting: Sitting, editor: Editor) -> None:
    """Leave no text unsaved and unseen."""
    if not editor.is_saved:
        editor.save()
    if not editor.is_saved:
        sitting.say(f"The text could not be saved. It is: {editor.draft.text}")


def _report_timing(sitting: Sitting) -> None:
    ui = sitting.ui
    if ui.n_frames and not sitting.settings.run.headless:
        rate, (lit, dark) = ui.screen.rate, sitting.flasher.frames
        sitting.say(
            f"Frames: {rate:.1f} Hz, {lit} lit ({1000 * lit / rate:.0f} ms) and {dark} dark ({1000 * dark / rate:.0f} "
            f"ms) to a flash; {ui.n_dropped} dropped while {ui.n_frames} were shown."
        )
    if ui.n_dropped > _MANY_DROPPED * ui.n_frames:
        log.warning("Many frames were dropped, which makes flashes uneven. Close other programs, or try --fullscreen.")
    if ui.n_skipped:
        log.warning("%d flashes could not be scored, because their signal was lost.", ui.n_skipped)


def _report_files(sitting: Sitting, guide: Guide, folder: Path, saved_text: SavedText) -> None:
    settings, say = sitting.settings, sitting.say
    if any(folder.glob("*.npz")):
        say(f"Train on the recordings: {command_line('train', 'dataset=ny', f'dataset.path={folder}')}")
    for recorder in guide.recorders:
        if recorder.path.exists() and recorder.models:
            say(f"Decode them to the same choices: {decode_command(recorder.models[0], recorder.path, settings.rules)}")
    if saved_text.path.exists():
        say(f"The text is in {saved_text.path}")
    if guide.recorders and settings.run.profile is not None:
        simulate = ["--simulate"] if settings.simulation.simulate else []
        say(f"Next time: {command_line('speller', '--profile', settings.run.profile, *simulate)}")
    elif (folder / PERSONAL).exists():
        say(f"To go on from what was learned, add: --model {folder / PERSONAL}")
