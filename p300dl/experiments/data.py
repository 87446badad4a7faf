"""From a dataset's config to its people."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import plain_names
from p300dl.core.errors import P300Error, listing, require
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.common_input import CommonInput
from p300dl.datasets.copies import describe_copies, find_copies
from p300dl.datasets.people import NOTHING_LEFT, People, Person, cut_people
from p300dl.datasets.published.catalogue import SETS
from p300dl.datasets.selection import is_condition
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model, locate
from p300dl.experiments.config.settings import DatasetSettings, RunSettings
from p300dl.experiments.data_sets import DataSet, Memory, as_list, data_sets, named_or_path, parts_of, selection_of
from p300dl.experiments.network_input import takes_any_cap
from p300dl.formats.known import format_of

log = logging.getLogger(__name__)


@dataclass
class Data:
    """The people to judge and, for ``cross_dataset``, the other people or the model to start from.

    ``start`` is the ``about`` of the weights that the run starts from. ``priors`` is ``trainer.init_from`` where that
    is a model for any cap, which gives the head its priors and no network. ``sample`` reads the recordings again.
    """

    people: People
    source: list[Person]
    pretrained: Model | None
    notes: list[str]
    start: dict[str, Any] | None = None
    priors: Model | None = None
    sample: Sequence[DataSet] = field(default=(), repr=False)


def first_recordings(settings: RunSettings, memory: Memory | None = None) -> list[Recording]:
    """The first recording of each data set of a run, those of ``protocol.source`` included."""
    dataset, source = settings.dataset, settings.protocol.source
    others = _firsts(_source_settings(dataset, source), settings.frontend) if source and not _is_model(source) else []
    return [*_firsts(dataset, settings.frontend, memory), *others]


def load_data(settings: RunSettings, memory: Memory | None = None, *, one_cap: bool = False) -> Data:
    """With ``one_cap``, pooled sets get their channels in common even where the network could take them all."""
    keeps_caps = not one_cap and _can_keep_caps(settings)
    dataset, source = settings.dataset, settings.protocol.source
    _check_test_condition(settings)
    if source is None:
        common = CommonInput(settings.frontend, plain_names(dataset.channels), keeps_caps=keeps_caps)
        data = _load(dataset, memory, common)
    elif _is_model(source):
        data = _with_model(settings, memory, source)
    else:
        data = _with_other_people(settings, memory, source, keeps_caps=keeps_caps)
    if settings.trainer.init_from and data.pretrained is None:
        from p300dl.training.start import load_start

        start = load_start(settings.trainer.init_from)  # None for weights from outside, whose acts are unknown
        data.start = start.about if start else {}
        data.priors = start if start and start.takes_any_channels else None
    if share := dataset.calibration_share:
        for person in data.people.members:
            _mark_calibration(person, share)
    if settings.protocol.select_channels:
        _check_channel_search(settings, data)
    return data


def _can_keep_caps(settings: RunSettings) -> bool:
    """A network that is told the electrodes' places lets each data set keep all of its channels."""
    dataset = settings.dataset
    needs_one_cap = dataset.channels or dataset.same_people or settings.protocol.select_channels
    return settings.has_network and not needs_one_cap and takes_any_cap(settings.spec)


def _check_channel_search(settings: RunSettings, data: Data) -> None:
    if data.start is not None and data.priors is None:
        raise P300Error(
            "protocol.select_channels cannot take channels from trained weights. Leave protocol.source or "
            "trainer.init_from out; trainer.init_from=anycap works with any channels."
        )
    if data.people.frontend.reference == "average":
        raise P300Error(
            "protocol.select_channels cannot spare electrodes that frontend.reference=average needs. Name the "
            "reference's channels, or set it to null."
        )
    n_channels = len(data.people.frontend.spatial(data.people.signal.channels)[1])
    count = settings.protocol.select_channels or 0
    require(count <= n_channels, "protocol.select_channels", count, f"at most the data's {n_channels} channels")


def _is_model(source: str) -> bool:
    is_shipped = locate(source) != Path(source).expanduser()
    return is_shipped or Path(source).suffix.lower() in (".onnx", ".ckpt")


def _with_reference(dataset: DatasetSettings, frontend: FrontEnd) -> DatasetSettings:
    """Where channels are chosen, the readers must keep those of the reference too."""
    return replace(dataset, channels=frontend.inputs(dataset.channels)) if dataset.channels else dataset


def _firsts(dataset: DatasetSettings, frontend: FrontEnd, memory: Memory | None = None) -> list[Recording]:
    sets = data_sets(_with_reference(dataset, frontend), memory)
    if firsts := [first for one in sets.values() if (first := next(iter(one), None))]:
        return firsts
    raise P300Error(NOTHING_LEFT)


def _load(dataset: DatasetSettings, memory: Memory | None, common: CommonInput) -> Data:
    asked = common.frontend
    sets = data_sets(_with_reference(dataset, asked), memory)
    is_one_published_set = len(sets) == 1 and dataset.name in SETS  # however its archives divide it into folders
    same_people = dataset.same_people or is_one_published_set
    people = cut_people(sets, common, same_people=same_people, allow_leak=dataset.allow_leak)
    selection_of(dataset).check_sets({name: one.selection for name, one in sets.items()})
    return Data(people, [], None, _notes(dataset, people, asked), sample=list(sets.values()))


def _mark_calibration(person: Person, share: float) -> None:
    """The first acts, up to the border between two that comes nearest to that share of the flashes."""
    ends = np.cumsum([len(act) for act in person.acts])
    last = np.abs(ends[:-1] - share * ends[-1]).argmin() if len(ends) > 1 else -1
    person.acts = [replace(act, calibration=bool(index <= last)) for index, act in enumerate(person.acts)]


def _check_test_condition(settings: RunSettings) -> None:
    tested, others = settings.dataset.test_condition, as_list(settings.dataset.condition)
    if tested is None:
        return
    require(
        others and not any(is_condition(other, tested) for other in others),
        "dataset.condition",
        settings.dataset.condition,
        f"the condition to calibrate on, another than dataset.test_condition ({tested})",
    )
    name = settings.protocol.name
    require(name == "cross_session", "protocol", name, "cross_session when dataset.test_condition is set")


def _notes(dataset: DatasetSettings, people: People, asked: FrontEnd) -> list[str]:
    notes = []
    for part in parts_of(dataset).values():
        if named := SETS.get(part.name):
            notes.append(named.terms)
            if named.left_out and not part.subjects:
                notes.append(
                    f"People {listing(named.left_out)} are left out, as the authors advise. "
                    f"dataset.subjects=[1-{named.n_people}] uses everyone."
                )
    if len(sets := [*dict.fromkeys(person.data_set for person in people.members)]) > 1:
        notes.append(
            f"The data sets {listing(sets)} are pooled. Each keeps its own people, unless dataset.same_people=true."
        )
    if people.left_out:
        notes.append(
            f"Only the channels in common are used: {listing(people.signal.channels, 32)}. Not every data set has "
            f"{listing(people.left_out, 32)}."
        )
    if len(caps := {signal.channels for signal in people.signals}) > 1:
        sizes = listing(sorted(map(len, caps)))
        notes.append(f"The network takes the electrodes' places, so each set keeps all of its channels: {sizes}.")
    keys = ("tmin", "tmax", "rate", "lowpass")
    if narrowed := {key: value for key in keys if (value := getattr(people.frontend, key)) != getattr(asked, key)}:
        values = ", ".join(f"frontend.{key}={value:.4g}" for key, value in narrowed.items())
        notes.append(f"The front end is fitted to the ready-cut epochs: {values}.")
    if people.estimated and format_of(Path(people.members[0].acts[0].source)) == "gipsa":
        notes.append(
            "The groups change with every round, and their members are not stored. So accuracy at one round is exact "
            "where the event codes number the groups, and past one round it is estimated."
        )
    pooled = people.conditions
    if tested := dataset.test_condition:
        pooled = [condition for condition in pooled if not is_condition(condition, tested)]
        notes.append(f"People calibrate on the condition {listing(pooled)}, and are tested on {tested}.")
    if len(pooled) > 1:
        log.warning("This run pools the conditions %s. Choose one with dataset.condition=NAME.", listing(pooled))
        notes.append(f"The conditions {listing(pooled)} are pooled.")
    return notes


def _with_model(settings: RunSettings, memory: Memory | None, source: str) -> Data:
    dataset, name = settings.dataset, Path(source).name
    if Path(source).suffix.lower() == ".ckpt":
        from p300dl.training.checkpoint import load_checkpoint

        model = load_checkpoint(locate(source))
    else:
        model = load_model(source)
    takes_any = model.takes_any_channels
    if (dataset.channels and not takes_any) or settings.head != HeadSettings() or settings.frontend != FrontEnd():
        raise P300Error(
            f"{name} brings its own {'channels, ' * (not takes_any)}front end and head. Leave "
            f"{'dataset.channels, ' * (not takes_any)}frontend and head out; the run reports the network and the head "
            "alone in any case."
        )
    notes = [f"The {'network, the ' * (model.network is not None)}priors and the front end are those of {name}."]
    if takes_any:
        common = _common(_firsts(dataset, model.frontend, memory), model.frontend, dataset)
        model = for_channels(model, common.channels, dataset.title, common.frontend)
        notes.append(f"It is carried to the channels {listing(model.signal.channels, 64)}.")
    else:
        dataset = replace(dataset, channels=list(model.signal.channels))
    data = _load(dataset, memory, CommonInput(model.frontend, model.signal.channels, fixed=True))
    return replace(data, pretrained=model, notes=data.notes + notes, start=model.about)


def _common(
    firsts: list[Recording], frontend: FrontEnd, dataset: DatasetSettings, *, keeps_caps: bool = False
) -> CommonInput:
    common = CommonInput(frontend, plain_names(dataset.channels), keeps_caps=keeps_caps)
    for number, first in enumerate(firsts):
        common.admit(first, number)
    return common


def _source_settings(dataset: DatasetSettings, source: str) -> DatasetSettings:
    """Event map and grid describe a paradigm, and carry over. Units, names and latency belong to one set-up."""
    own = dataset.source_options or DatasetSettings()
    own = replace(
        own,
        events=own.events or dataset.events,
        grid=own.grid or dataset.grid,
        channels=own.channels or plain_names(dataset.channels),
        allow_leak=own.allow_leak or dataset.allow_leak,
    )
    return named_or_path(own, source)


def _with_other_people(settings: RunSettings, memory: Memory | None, source: str, *, keeps_caps: bool) -> Data:
    common = _common(first_recordings(settings, memory), settings.frontend, settings.dataset, keeps_caps=keeps_caps)
    fixed = partial(CommonInput, common.frontend, None if keeps_caps else common.channels, True, keeps_caps)
    data = _load(settings.dataset, memory, fixed())
    others = _load(_source_settings(settings.dataset, source), None, fixed())
    tested = [act for person in data.people.members for act in person.acts]
    copies = find_copies([tested, *(person.acts for person in others.people.members)])
    for person in others.people.members:
        data.people.copies += filter(None, [describe_copies(person.acts, copies)])
        signal = person.signal if keeps_caps else None  # or another spelling of a name would pass for another cap
        if acts := [act for act in person.acts if act not in copies]:
            data.source.append(replace(person, id=f"source/{person.id}", acts=acts, signal=signal))
    if not data.source:
        raise P300Error(f"{source} is in both protocol.source and the data set to test on. Keep the two apart.")
    data.people.copies += others.people.copies
    data.people.simulated |= others.people.simulated
    data.notes += [f"In protocol.source: {note}" for note in others.notes]
    if not keeps_caps:
        data.notes.append(f"Both data sets are read on the channels {listing(common.channels, 32)}.")
    return data
