"""What a carer sees of a profile: its days as a table and a picture, and the way back to an earlier day's model."""

import logging
import math
from datetime import date
from pathlib import Path

from p300dl.core.errors import P300Error, import_extra, listing
from p300dl.core.storage.files import atomic
from p300dl.decoding.onnx.file import load_model
from p300dl.online.recorder.recorder import command_line
from p300dl.speller.storage.daily_stats import Stats
from p300dl.speller.storage.profile import Profile, profiles_folder

log = logging.getLogger(__name__)

_PICTURE = "progress.png"
_HEADER = ("Day", "Minutes", "Characters a minute", "Tries", "Corrections", "Rejected", "Good signal", "Model")
_SHARES = {"corrections": "Corrections", "rejected": "Rejected tries", "good_signal": "Good electrodes"}
_MOST_LABELS = 7


def show_progress(name: str, plot: str | Path | None = None) -> str:
    """The table. The picture goes to ``plot``, or into the profile's folder, and any worsening is a warning."""
    profile = _existing(name)
    days, models = profile.daily_stats.days, profile.day_models()
    title = f"{profile.name}{' (simulated)' if profile.simulated else ''}"
    if not days:
        return f"{title}: no day has been counted yet. The speller counts from its next selection on."
    rows = [_row(day, stats, "kept" if day in models else "") for day, stats in days.items()]
    if profile.model and not rows[-1][-1]:
        rows[-1][-1] = "in use"
    widths = [max(map(len, column)) for column in zip(_HEADER, *rows, strict=True)]
    table = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in (_HEADER, *rows)]
    picture = _draw(title, days, _picture_path(profile, plot))
    warn_of_worsening(profile, name)
    return "\n".join([f"{title}, in {profile.folder}", *table, f"The picture is in {picture}"])


def warn_of_worsening(profile: Profile, name: object) -> None:
    if not (findings := profile.daily_stats.worsening()):
        return
    remedy = "Check the electrodes, and ask whether the person is tired or unwell. Then calibrate"
    if earlier := [day for day in profile.day_models() if day < max(profile.daily_stats.days)]:
        remedy += f", or go back to an earlier day's model: {command_line('profile', name, '--go-back', earlier[-1])}"
    log.warning("Spelling has got worse. %s %s", findings, remedy + "." * (not earlier))


def go_back(name: str, day: str) -> str:
    """Put the model of that day in the place of the profile's, which is kept beside it."""
    profile = _existing(name)
    with profile.locked():
        profile.keep_day_model()
        models = {str(one): path for one, path in profile.day_models().items()}
        if day not in models:
            kept = (
                f"There are: {listing(reversed(models))}." if models else "A day's model is kept from the next day on."
            )
            raise P300Error(f"--go-back is {day!r}, but {profile.name} has no model of that day. {kept}")
        with profile.model_file() as file:
            file.save(load_model(models[day]))
    return f"{profile.name} now spells with the model of {day}."


def _existing(name: str) -> Profile:
    if (profile := Profile(name)).is_new:
        names = sorted(path.parent.name for path in profiles_folder().glob("*/profile.json"))
        known = f"There are: {listing(names)}." if names else "The speller makes one, with --profile NAME."
        raise P300Error(f"There is no profile in {profile.folder}. {known}")
    return profile


def _row(day: date, stats: Stats, model: str) -> list[str]:
    shares = [f"{stats.share(name):.0%}" for name in _SHARES]
    return [str(day), f"{stats.seconds / 60:.0f}", f"{stats.characters_a_minute:.1f}", str(stats.tries), *shares, model]


def _picture_path(profile: Profile, plot: str | Path | None) -> Path:
    path = profile.folder / _PICTURE if plot is None else Path(plot).expanduser()
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise P300Error(f"--plot is {path}, but its name must end in .png, .svg or .pdf.")
    return path


def _draw(title: str, days: dict[date, Stats], path: Path) -> Path:
    figure = import_extra("matplotlib.figure", "speller", "The picture").Figure((9, 5.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    series = {"Characters a minute": [stats.characters_a_minute for stats in days.values()]}
    series |= {f"{label}, %": [100 * stats.share(name) for stats in days.values()] for name, label in _SHARES.items()}
    numbers = [day.toordinal() for day in days]
    labelled = list(days)[:: math.ceil(len(days) / _MOST_LABELS)]
    for axes, (label, values) in zip(figure.subplots(2, 2, sharex=True).flat, series.items(), strict=True):
        axes.plot(numbers, values, "o-", clip_on=False)
        axes.set(title=label, ylim=(0, 100 if label.endswith("%") else 1.15 * max(*values, 1)))
        axes.set_xticks([day.toordinal() for day in labelled], [f"{day:%d %b}" for day in labelled])
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
    with atomic(path, private=True) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=110)
    return path
