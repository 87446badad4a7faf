"""The ``.yml`` of an NY recording, in every version of the corpus, with our ``p300dl`` block."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from p300dl.core.errors import P300Error, reading, require_format
from p300dl.core.recordings.acts import ACT_MARKS, Acts
from p300dl.core.recordings.labels import P300_CODES, Codes
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import plain
from p300dl.core.text.tables import whole_number
from p300dl.core.text.yaml_file import read_yaml

log = logging.getLogger(__name__)

FORMAT = 3
"""Format 2 added priors; format 3 places, chances, bad channels, and how each act was to end. A recording is
written in the lowest format that holds it."""
IMAGERY_CODES = {"left_hand": 1, "right_hand": 2, "feet": 3, "rest": 4, "both_hands": 5, "tongue": 6}
_SECTIONS = ("acquisition", "documentation", "id", "stim", "p300dl")
_ABSENT = ("", "none", "null", "unknown", "n/a", "~")


@dataclass(frozen=True)
class NyHeader:
    """What is known of a signal with one tag per sample.

    Attributes
    ----------
    codes
        The tags of each class.
    offset
        Samples from a tag to the start of its trial.
    acts
        The fields of :class:`Acts` that the act table does not hold, such as ``candidates``.
    display_latency
        Seconds by which the tags were already moved, or None if the file does not say.
    recording
        Further fields of :class:`Recording`. Among them is the whole ``header``, so that writing it loses nothing.
    """

    sfreq: float
    ch_names: tuple[str, ...]
    database: str = ""
    paradigm: str = "P300"
    codes: Codes = field(default_factory=P300_CODES.copy)
    offset: int = 0
    acts: dict[str, Any] = field(default_factory=dict)
    breaks: tuple[int, ...] = ()
    display_latency: float | None = None
    recording: dict[str, Any] = field(default_factory=dict)


def read_header(path: Path, sfreq: float | None = None) -> NyHeader:
    """``sfreq`` replaces the header's rate. Keys are matched in any case, and unknown ones are kept but not read."""
    with reading(path, "the NY header (.yml) that belongs beside the signal"):
        content, literal = _sections(read_yaml(path)), _sections(read_yaml(path, literal=True))
        stim, block, sensors = content["stim"], content["p300dl"], literal["acquisition"].get("sensors")
        require_format(path, whole_number(block.get("formatversion", FORMAT)), FORMAT)
        rate = sfreq or content["acquisition"].get("samplingrate")
        for key, present in (("samplingrate", rate), ("sensors", isinstance(sensors, list) and sensors)):
            if not present:
                raise P300Error(f"{path} lacks acquisition.{key}. Add it, or restore the file.")
        identity = {key: text for key, value in literal["id"].items() if (text := str(value).strip())}
        known = {key: text for key, text in identity.items() if text.lower() not in _ABSENT}
        paradigm = _paradigm(known.get("paradigm") or literal.get("paradigm"), stim.get("labels") or {})
        offset, latency = _number(stim.get("offset") or 0, "stim.offset", path), block.get("display_latency")
        if offset != round(offset):
            log.warning("%s: stim.offset is %g samples, which is rounded to %d.", path, offset, round(offset))
        acts: dict[str, Any] = {mark: tuple(map(int, block.get(mark) or ())) for mark in ACT_MARKS}
        acts["candidates"] = tuple(map(str, literal["p300dl"]["candidates"])) if block.get("candidates") else ()
        acts |= {"estimated": bool(block.get("estimated")), "positions": block.get("positions")}
        acts["stop_at"] = {int(act): float(posterior) for act, posterior in (block.get("stop_at") or {}).items()}
        acts["timed"] = block.get("timed") is not False
        recording = {
            "subject": identity.get("subject", path.stem),
            "session": identity.get("session", "1"),
            "condition": known.get("condition", ""),
            "bads": tuple(map(str, literal["p300dl"]["bads"])) if block.get("bads") else (),
            "simulated": bool(block.get("simulated")),
            "traits": dict(block.get("traits") or {}),
            "header": content,
        }
        return NyHeader(
            sfreq=_number(rate, "acquisition.samplingrate", path),
            ch_names=tuple(str(name).strip() for name in sensors),
            database=known.get("database", ""),
            paradigm=paradigm,
            codes=_codes(stim.get("labels"), path) or (IMAGERY_CODES if paradigm == "MI" else P300_CODES),
            offset=round(offset),
            acts=acts,
            breaks=tuple(map(int, block.get("breaks") or ())),
            display_latency=None if latency is None else _number(latency, "p300dl.display_latency", path),
            recording=recording,
        )


def _sections(content: Any) -> dict[str, Any]:
    """The header with each of its sections present, and their keys in lower case."""

    def lowered(section: Any) -> dict[str, Any]:
        return {str(key).lower(): value for key, value in section.items()} if isinstance(section, dict) else {}

    content = lowered(content)
    return content | {name: lowered(content.get(name)) for name in _SECTIONS}


def _paradigm(stated: Any, labels: Any) -> str:
    """Any paradigm with targets is P300, whatever it is called."""
    names = {str(name).lower() for name in labels}
    name = str(stated or ("MI" if names & set(IMAGERY_CODES) else "P300")).upper()
    if name == "MI" or "IMAGERY" in name:
        return "MI"
    return "P300" if "P300" in name or any("target" in label for label in names) else name


def _number(value: Any, key: str, path: Path) -> float:
    try:
        if abs(number := float(value)) < 1e9:
            return number
    except (TypeError, ValueError):
        pass
    raise P300Error(f"{path}: {key} is {str(value)[:40]!r}. Write a plain number, with a decimal point if any.")


def _codes(labels: Any, path: Path) -> Codes:
    def code(value: Any) -> int:
        if not (number := whole_number(value)):
            raise P300Error(f"{path}: stim.labels has the code {value!r}. Give each class a whole number other than 0.")
        return number

    return {
        str(name): list(map(code, value)) if isinstance(value, list) else code(value)
        for name, value in dict(labels or {}).items()
    }


def format_header(recording: Recording, codes: dict[str, int], counts: dict[str, int]) -> str:
    """The header of the newest version, in ASCII, which the corpus's readers open on any system."""
    acts, old = recording.acts, _sections(recording.header)

    def section(name: str, unknown: str, **known: Any) -> dict[str, Any]:
        return dict.fromkeys(unknown.split(), "Unknown") | old[name] | known

    def number(name: str) -> int | str:
        return int(name) if name.isdecimal() and str(int(name)) == name else name

    # The table alone cannot show that there is a last candidate which no flash lit.
    numbered = [] if acts.lit[:, -1:].any() else list(map(str, range(acts.lit.shape[1])))
    sfreq = int(recording.sfreq) if float(recording.sfreq).is_integer() else float(recording.sfreq)
    old_sfreq = float(old["acquisition"].get("samplingrate") or sfreq)
    seconds = (whole_number(old["stim"].get("windowlength")) or old_sfreq) / old_sfreq
    newer = _format_3_keys(recording)
    content = {
        "formatversion": "0.0.3",
        "acquisition": section(
            "acquisition",
            "filter ground reference hardware software sensortype",
            samplingrate=sfreq,
            sensors=recording.ch_names,
        ),
        "documentation": section("documentation", "description doi investigators place repository"),
        "id": {"run": 1, "timestamp": 0}
        | section(
            "id",
            "database",
            condition=recording.condition or "None",
            paradigm=recording.paradigm,
            subject=number(recording.subject),
            session=number(recording.session),
        ),
        "stim": {
            "labels": codes,
            "nclasses": len(codes),
            "offset": 0,
            "windowlength": round(seconds * sfreq),
            "trialsperclass": counts,
        },
        "p300dl": {
            "formatversion": _lowest_format(acts, newer),
            "candidates": acts.candidates or numbered,
            "breaks": recording.breaks,
            "calibration": acts.calibration,
            "estimated": acts.estimated,
            "simulated": recording.simulated,
            "display_latency": float(recording.display_latency),
            "traits": recording.traits,
            **newer,
        },
    }
    others = {key: value for key, value in old.items() if key not in content}
    return yaml.safe_dump(plain(content | others), sort_keys=False)


def _format_3_keys(recording: Recording) -> dict[str, Any]:
    """Those of the keys that format 3 added which this recording needs."""
    acts = recording.acts
    keys = {
        "positions": None if acts.positions is None else acts.positions.tolist(),
        "full_proof": acts.full_proof,
        "cancelled": acts.cancelled,
        "stop_at": acts.stop_at,
        "bads": recording.bads,
    }
    return {key: value for key, value in keys.items() if value} | ({} if acts.timed else {"timed": False})


def _lowest_format(acts: Acts, newer_keys: dict[str, Any]) -> int:
    if newer_keys or acts.act_positions or acts.chances is not None:
        return 3
    return 2 if any(acts.prior_of(rows) is not None for rows in acts.slices()) else 1
