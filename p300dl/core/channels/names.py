"""What a channel's name says of it."""

import re

from p300dl.core.channels.electrodes import ROWS

# The patterns are for names in lower case, with their words parted by single spaces.
_TRIGGER = re.compile(
    r"(hardware ?)?(trig(ger)?s?|trg|stim?|markers?|events?)( ?(channel|hardware|value ?int))? ?\d*|status"
)
_OTHER_SENSOR = re.compile(
    r"(ppg|gsr|eda|resp(iration)?|temp(erature)?|spo2|pulse|optics|heart rate)( .*|\d*)|"
    r"(acc(el(erometer|eration)?)?|gyr(o(scope)?)?|mag(netometer)?|quat(ernion)?)( channel)? ?[wxyz\d]?( .*)?"
)
_NOT_EEG = re.compile(
    "|".join((
        _TRIGGER.pattern,
        r".*time ?stamp.*|(lsl |unix |delta )?times?( .*|\d+)?|dt|date|seconds?",  # clocks
        r"((sample|packet|package|frame) ?)?(counter|count|cnt|index|number|num)|samples?|adc .*|unnamed \d+",
        r"(is |current )?target|labels?|class|flash(ing)?|stimulus.*|marker.*|sync|epoch|trial|run|block",
        r"phase ?in ?sequence|selected.*|fake ?feedback|display ?results|comments?|notes?|annotations?|elements",
        r"running|recording|source ?time|speller ?menu|tags?",
        r"batt?|battery.*|valid|validity|validation.*|interpolated?|not used.*|other ?\d*|head ?band ?on|reserved.*",
        r"(raw ?)?(cq|eq|hsi|quality|contact|impedance|imp|resistance)( .*)?|.* (cq|quality|impedance)|cm",
        r"(pow|pm|mot|mellow|concentration|delta|theta|alpha|beta|gamma)( .*)?",  # what a headset's software derives
        r"[hvlr]?(eog|ecg|ekg|emg)( .*|[hvlr]|\d*)",
        _OTHER_SENSOR.pattern,
        r"[xyz] (dir|acc.*)|(analog|digital)( .*|\d*)|photo ?(diode|sensor|cell).*",
    ))
)  # fmt: skip
_AUXILIARY = re.compile(r"(.* )?aux(iliary)?( .*|\d*|[lr])")
# Wider than electrodes.electrode, since no place is needed: it takes the cerebellum, and a name such as Fp1-F7.
_ELECTRODE = re.compile(rf"(raw )?({'|'.join(ROWS)}|cb|a|m)(z|[1-9]|10)h?( .*)?")
_LONGEST_NAME = 200


def _words(name: str) -> str:
    """``EEG.RawCq`` as ``raw cq``."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name)[:_LONGEST_NAME])
    return " ".join(re.findall(r"[^\W_]+", parted.casefold())).removeprefix("eeg ")


def is_trigger(name: str) -> bool:
    return bool(_TRIGGER.fullmatch(_words(name)))


def is_other_sensor(name: str) -> bool:
    """Whether the name is that of a sensor of pulse, breath, skin or motion."""
    return bool(_OTHER_SENSOR.fullmatch(_words(name)))


def is_eeg(name: str) -> bool:
    """False for the names of clocks, counters, markers, states, contact quality and other sensors."""
    words = _words(name)
    bare = re.sub(r" ?(flag|stim|code|id)$", "", words) or "stim"
    return not words or not (_NOT_EEG.fullmatch(words) or _NOT_EEG.fullmatch(bare))


def is_auxiliary(name: str) -> bool:
    """Whether the name is that of a spare input, which is seldom connected."""
    return bool(_AUXILIARY.fullmatch(_words(name)))


def is_electrode(name: str) -> bool:
    """Whether the name is a place on the scalp, as ``Pz`` and ``EEG Pz-Ref`` are."""
    return bool(_ELECTRODE.fullmatch(_words(name))) and is_eeg(name)
