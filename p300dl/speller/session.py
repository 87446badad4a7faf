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
from p300dl.decoding.signal_monitor import Event
from p300dl.online.options import MarkerOptions
from p300dl.online.recorder.recorder import command_line, free_paths
from p300dl.online.sources import lsl
from p300dl.online.sources.search import Search
from p300dl.speller.display.views import Headless, Screen
from p300dl.speller.flow.editor import Editor
from p300dl.speller.flow.procedure import Procedure, first_model
from p300dl.speller.flow.spelling import Spelling
from p300dl.speller.language.predictor import Language
from p300dl.speller.layouts.file import SHIPPED, is_english
from p300dl.speller.programs import Program
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.sound.loudspeaker import Loudspeaker
from p300dl.speller.stage.alerts import Warnings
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
    profile = None if options.get("profile") is None else Profile(options["profile"])
    settings = profile.settings(options) if profile else SpellerSettings.of(options)
    run_id, warnings = uuid.uuid4().hex[:8], Warnings()
    if not settings.run.headless:
        for module in ("pygame", "bidi", "fontTools"):
            import_extra(module, "speller", "The speller's window")
    with ExitStack() as stack:
        on_help = _open_program(stack, "--on-help", settings.alone.on_help, "on_help" in options, warnings, say)
        on_send = _open_program(stack, "--on-send", settings.writing.on_send, "on_send" in options, warnings, say)
        if profile:
            stack.enter_context(profile.locked())
            say(f"{'A new profile' if profile.is_new else 'Profile'}: {profile.folder}")
            warn_of_worsening(profile, settings.run.profile)
            stack.callback(drop_old_models, profile.folder / "runs")
        folder = free_folder(settings, run_id, profile.folder if profile else None)
        saved_text = profile.saved_text() if profile else SavedText(*free_paths(folder, TEXT, HISTORY))
        language = _language(settings, profile, saved_text)
        link, user = _open_link(stack, settings, run_id, first_model(settings, profile).signal.channels, say)
        screen = stack.enter_context(closing(_screen(settings)))
        loudspeaker = stack.enter_context(closing(_loudspeaker(settings)))

        ui = UserInterface(settings, screen, link, loudspeaker, warnings, say, on_help=on_help, user=user)
        flasher, editor = Flasher(ui), Editor(ui, saved_text, language, on_send)
        spelling = Spelling(ui, flasher, editor, profile)
        try:
            Procedure(ui, flasher, profile, folder).run(spelling)
            loudspeaker.finish()
        except (Quit, KeyboardInterrupt):
            pass
        except Exception as error:
            if ui.alerts.armed_from < math.inf:  # nobody may be at the keyboard
                ui.alerts.notify(f"cannot call for help: the speller has stopped ({first_line(error)}).")
            raise
        finally:
            if not editor.is_saved and not editor.save():
                say(f"The text could not be saved. It is: {editor.draft.text}")
            _report_timing(ui, flasher)
            _report_files(ui, folder, saved_text.path)
        if not editor.is_saved:
            raise P300Error(f"{saved_text.path} could not be written. The text is printed above.")
    return Spelled(editor.draft.text, spelling.decisions, folder, ui.n_dropped)


def _open_program(
    stack: ExitStack, flag: str, command: str | None, is_given: bool, warnings: Warnings, say: Say
) -> Program | None:
    """A missing program is an error only if it ``is_given`` now. If the profile kept it, the person still spells."""
    if not command:
        return None
    program = stack.enter_context(closing(Program(command, flag, partial(warnings.post, flag))))
    program.check(strict=is_given)
    say(f"{flag} runs: {command}")
    return program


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


def _open_link(
    stack: ExitStack, settings: SpellerSettings, run_id: str, needed: tuple[str, ...], say: Say
) -> tuple[Link, SimulatedUser | None]:
    """``needed`` are the model's channels, to be kept whatever they look like."""
    simulate, outlet = settings.simulation.simulate, None
    if simulate:
        lsl.keep_on_this_machine()
    if settings.run.outlet:
        name = f"p300dl-{'simulated-' * simulate}speller-{run_id}"
        outlet = lsl.string_outlet(name, "Markers")
        say(f"The markers go out on LSL as {name}. Whoever reads them can tell the text.")
    markers = MarkerOptions(display_latency=settings.pace.display_latency)
    if simulate:
        user = stack.enter_context(SimulatedUser(f"{lsl.SIMULATED_PERSON}-{run_id}", settings))
        return Link(lambda: user, markers, outlet), user
    waits_for_ever = settings.alone.auto_start and not settings.run.headless
    source = replace(settings.source, wait=math.inf) if waits_for_ever else settings.source
    search = stack.enter_context(closing(Search(source, needed=needed, one_headset=True)))
    return Link(search.poll, markers, outlet), None


def _loudspeaker(settings: SpellerSettings) -> Loudspeaker:
    language = "" if settings.language_code == "en" else settings.language_code
    loudspeaker = Loudspeaker(settings.writing.voice or language or "")
    if settings.writing.commands or settings.given_layout.source:  # the grid for research has no cell that sounds
        loudspeaker.open()
    return loudspeaker


def _screen(settings: SpellerSettings) -> Screen:
    if settings.run.headless:
        return Headless(settings.simulation.speed if settings.simulation.simulate else None)
    from p300dl.speller.display.window import Window

    switches = settings.alone.switch_help, settings.alone.switch_undo
    return Window(
        settings.layout, settings.appearance, settings.prompts, central=settings.is_central, switches=switches
    )


def _report_timing(ui: UserInterface, flasher: Flasher) -> None:
    if ui.n_frames and not ui.settings.run.headless:
        rate, (lit, dark) = ui.screen.rate, flasher.frames
        ui.say(
            f"Frames: {rate:.1f} Hz, {lit} lit ({1000 * lit / rate:.0f} ms) and {dark} dark ({1000 * dark / rate:.0f} "
            f"ms) to a flash; {ui.n_dropped} dropped while {ui.n_frames} were shown."
        )
    if ui.n_dropped > _MANY_DROPPED * ui.n_frames:
        log.warning("Many frames were dropped, which makes flashes uneven. Close other programs, or try --fullscreen.")
    if ui.n_skipped:
        log.warning("%d flashes could not be scored, because their signal was lost.", ui.n_skipped)


def _report_files(ui: UserInterface, folder: Path, text: Path) -> None:
    settings, say = ui.settings, ui.say
    if any(folder.glob("*.npz")):
        say(f"Train on the recordings: {command_line('train', 'dataset=ny', f'dataset.path={folder}')}")
    for recorder in ui.link.recorders:
        if recorder.path.exists():
            say(f"Decode them to the same choices: {decode_command(recorder.models[0], recorder.path, settings.rules)}")
    if text.exists():
        say(f"The text is in {text}")
    if ui.link.recorders and settings.run.profile is not None:
        simulate = ["--simulate"] if settings.simulation.simulate else []
        say(f"Next time: {command_line('speller', '--profile', settings.run.profile, *simulate)}")
    elif (folder / PERSONAL).exists():
        say(f"To go on from what was learned, add: --model {folder / PERSONAL}")
