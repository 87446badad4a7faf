"""Calibrating a model on one person's recordings, without torch."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from p300dl.core.errors import P300Error, listing, require
from p300dl.core.recordings.leaks import require_no_leak
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import Act, cut_acts
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.copies import describe_copies, find_copies
from p300dl.datasets.identity import Origin, identify
from p300dl.datasets.people import Signal, name_flat_channels
from p300dl.decoding.calibration.check import CHANCE_OF_NOISE
from p300dl.decoding.calibration.fit import FEWEST_FLASHES, as_population, offers_choice
from p300dl.decoding.calibration.person import calibrated, has_both_classes
from p300dl.decoding.calibration.population.pretraining import blank_model
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import as_recording, model_for, narrowed
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.formats.folders import bare_stem
from p300dl.formats.registry import Sources, read_all

log = logging.getLogger(__name__)


def calibrate(
    recording: Sources,
    model: str | Path | Model | None = None,
    *,
    acts: int | None = None,
    allow_leak: bool = False,
    pool: bool = False,
) -> Model:
    """Fit a model to one person.

    Calibration always starts from the population: what a personal model knew is replaced, not added to.

    Parameters
    ----------
    recording
        A file, a folder or a recording, or several, all of one person and in time order. Acts without labels count
        through their posterior. A second copy of an act is left out.
    model
        ``"anycap"``, ``"standard8"``, an ONNX file or a loaded model. Without one, the result is a head from this
        person alone.
    acts
        Use only the first so many acts.
    allow_leak
        Go on even if a channel gives the label away at the flash's onset.
    pool
        Take recordings that are marked as of different people as one person's.

    Returns
    -------
    model
        It is set to the last recording's signal. ``model.about["check"]`` says how well it did on flashes that were
        held out: ``auc``, ``accuracy_by_rounds``, ``bad_channels`` and ``better_than_chance``. Without labels, that
        last says whether the acts prove attention.
    """
    is_file = isinstance(recording, str | Path) and not Path(recording).expanduser().is_dir()
    recordings = [as_recording(recording)] if is_file else list(read_all(recording))  # type: ignore[arg-type]
    require(recordings, "recording", recording, "a recording, or a list of one or more")
    name, last = listing((one.source for one in recordings), 3), recordings[-1]
    if not pool:
        _require_one_person(recordings, name)
    start = _head_alone(last) if model is None else model_for(load_model(model), last)
    given = _distinct_acts(recordings, start)
    for one in recordings:
        require_no_leak(one, start.signal.channels, allow=allow_leak)
    if acts is not None:
        require(1 <= acts <= len(given), "--acts", acts, f"from 1 to the {len(given)} acts of {name}")
    given = given[:acts]
    _require_enough(given, start, name)
    name_flat_channels(name, given, start.ch_names)
    about = {key: value for key, value in start.about.items() if key != "adapted_from"}
    about |= {"calibrated_on": last.subject, "calibration_acts": len(given)}
    about["simulated"] = any(one.simulated for one in recordings) or about.get("simulated", False)
    done = calibrated(replace(start, about=about), given)
    about = done.model.about
    if about["check"]["better_than_chance"] is None:
        about = about | {"check": about["check"] | {"better_than_chance": _proves_attention(start, given)}}
    return replace(done.model, about=about, signal=Signal.of(last, start.signal.channels))


def _distinct_acts(recordings: Sequence[Recording], model: Model) -> list[Act]:
    """Copies are left out: a held-out act whose copy was fitted on would let even noise pass the check."""
    by_recording = [cut_acts(one, model.frontend, model.signal.channels) for one in recordings]
    copies = find_copies(by_recording)
    distinct: list[Act] = []
    for one, acts in zip(recordings, by_recording, strict=True):
        if sentence := describe_copies(acts, copies):
            log.warning("%s", sentence)
        # Recordings in memory may share a name, and each has a gain of its own.
        is_name_taken = any(act.source == one.source for act in distinct)
        source = f"{one.source} ({len(distinct)})" if is_name_taken else one.source
        distinct += [replace(act, source=source) for act in acts if act not in copies]
    return distinct


def _proves_attention(start: Model, acts: Sequence[Act]) -> bool:
    """The check that needs no labels: one proof of attention, whose wealth runs on from act to act."""
    decoder = Decoder(as_population(start), Rules())
    with_choices = (replace(act, stop_at=None) for act in acts if offers_choice(act))
    log_wealths = accumulate(decoder.decide(act)["log_wealth"] for act in with_choices)
    return any(log_wealth >= -math.log(CHANCE_OF_NOISE) for log_wealth in log_wealths)


def _require_one_person(recordings: Sequence[Recording], name: str) -> None:
    """Files that name nobody, such as run1.edf and run2.edf, go by their own names, which tell no people apart."""

    def names_nobody(one: Recording) -> bool:
        path = Path(one.source)
        return bool(path.suffix) and one.subject == bare_stem(path) and "id" not in one.header

    people = {person for _, person in identify([Origin.of(one) for one in recordings if not names_nobody(one)])}
    if len(people) > 1:
        raise P300Error(
            f"{name} are marked as of different people: {listing(sorted(people))}. A calibration is for one person, so "
            "give one person's recordings. If these are all the same person's, add --pool."
        )


def _require_enough(acts: Sequence[Act], start: Model, name: str) -> None:
    if sum(map(len, acts)) < FEWEST_FLASHES:
        raise P300Error(f"{name} gives {sum(map(len, acts))} flashes to calibrate on. Use more acts.")
    if not has_both_classes(acts) and (start.prior is None or all(act.labelled for act in acts)):
        raise P300Error(
            f"{name}: the calibration acts need both target and non-target flashes. Record acts with a "
            "known target, or calibrate a pretrained model on unlabelled acts."
        )
    if not any(act.labelled or act.lit.any() for act in acts):
        raise P300Error(f"{name} has neither labels nor lit groups. Add an act table.")


def _head_alone(recording: Recording) -> Model:
    return blank_model(narrowed(FrontEnd(), recording), Signal.of(recording, recording.ch_names), HeadSettings())
