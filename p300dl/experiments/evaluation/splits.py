"""One person's acts, divided into those that calibrate and those that test."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.signal.epochs import Act, purge
from p300dl.datasets.people import Person
from p300dl.decoding.calibration.fit import FEWEST_FLASHES
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.experiments.config.settings import ALL, ProtocolSettings


@dataclass(frozen=True)
class Split:
    """One person's acts: ``earlier`` ones, of which the first ``n_calibration`` calibrate, then ``test``.

    Within a session, a person has several splits, which ``part`` tells apart, and ``earlier`` is all the other acts.
    """

    person: Person
    earlier: list[Act]
    n_calibration: int
    test: list[Act]
    part: str = ""

    def first(self, n_acts: int) -> list[Act]:
        """The first acts, without the flashes that share a raw sample with the test."""
        return purge(self.earlier[:n_acts], self.test)

    @property
    def calibration(self) -> list[Act]:
        return self.first(self.n_calibration)

    @property
    def border_flashes(self) -> int:
        return sum(map(len, self.earlier[: self.n_calibration])) - sum(map(len, self.calibration))


def split_in_time(person: Person, name: str, protocol: ProtocolSettings) -> Split:
    """First acts against last acts. Its error is worded to follow the person's name."""
    acts, n_calibration, n_test = person.acts, protocol.calibration_acts, protocol.test_acts
    is_alone = name in ("within_subject", "cross_session")
    if name == "cross_session":
        if acts[0].session == acts[-1].session:
            raise P300Error("has one session, and protocol=cross_session needs two. Use protocol=within_subject")
        later = [act for act in acts if act.session == acts[-1].session]
        test = later[-n_test:] if n_test else later
    else:
        marked = [] if all(act.calibration for act in acts) else [act for act in acts if act.calibration]
        acts = [*marked, *(act for act in acts if act not in marked)]
        if n_calibration is None and not is_alone:
            n_calibration = len(marked) or min(1, len(acts) - (n_test or 1))
        n_test = n_test or _usual_test_size(len(acts), len(marked), n_calibration)
        test = later = acts[-n_test:] if 0 < n_test <= len(acts) else []
    earlier = [act for act in acts if act not in later]
    if n_calibration is None:
        n_calibration = len(earlier)
    if not test or not 0 <= n_calibration <= len(earlier) or (is_alone and not earlier):
        raise P300Error(
            f"has {len(acts)} act{'s' * (len(acts) != 1)}: too few for {max(n_calibration, int(is_alone))} to "
            f"calibrate on and {max(n_test or 1, 1)} to test. Lower protocol.calibration_acts or protocol.test_acts, "
            "or record more"
        )
    return _checked(Split(person, earlier, n_calibration, test), "raise protocol.calibration_acts")


def _usual_test_size(n_acts: int, n_marked: int, n_calibration: int | None) -> int:
    """All acts after those that calibrate, or are marked to; or the later half, if nothing says how many those are."""
    if n_calibration or n_marked:
        return n_acts - max(n_calibration or 0, n_marked)
    if n_calibration is None:
        return n_acts // 2
    return max(n_acts - 1, 1)  # without calibration, the first act still gives the scaling


def sessions_of(person: Person) -> list[list[Act]]:
    sessions = defaultdict(list)
    for act in person.acts:
        sessions[act.session].append(act)
    return list(sessions.values())


def splits_of_session(person: Person, acts: list[Act], protocol: ProtocolSettings) -> list[Split]:
    """K-fold over one session: each stretch of whole acts is tested once, by a model of the others."""
    n_folds = len(acts) if protocol.folds == ALL else int(protocol.folds)
    if len(acts) < n_folds and not any(act.lit.any() for act in acts):
        acts = _in_blocks(acts, -(-n_folds // len(acts)))
    if len(acts) < 2:
        raise P300Error(
            f"has one act in session {acts[0].session}, and protocol=within_session needs two. Use "
            "protocol=cross_subject"
        )
    splits = []
    for number, positions in enumerate(np.array_split(np.arange(len(acts)), min(n_folds, len(acts)))):
        test = [acts[position] for position in positions]
        others = [act for act in acts if act not in test]
        split = Split(person, others, len(others), test, f"{acts[0].session}/{number}")
        splits.append(_checked(split, "raise protocol.folds"))
    return splits


def _in_blocks(acts: list[Act], n_parts: int) -> list[Act]:
    """Flashes that serve no selection may be cut anywhere."""
    parts = [(act, flashes) for act in acts for flashes in np.array_split(np.arange(len(act)), n_parts) if len(flashes)]
    return [replace(act.take(flashes), id=number) for number, (act, flashes) in enumerate(parts)]


def _checked(split: Split, remedy: str) -> Split:
    calibration = split.calibration
    if split.n_calibration and not (has_both_classes(calibration) and sum(map(len, calibration)) >= FEWEST_FLASHES):
        labels = np.concatenate([[], *(act.label for act in calibration)])
        raise P300Error(
            f"has {(labels == 1).sum()} target and {(labels == 0).sum()} non-target flashes to calibrate on, and both "
            f"classes are needed, {FEWEST_FLASHES} flashes at least. Check the labels, or {remedy}"
        )
    return split
