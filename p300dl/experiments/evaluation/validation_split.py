"""The data as a sweep may see it: the test's acts are taken out before anything is planned."""

from dataclasses import replace

from p300dl.core.errors import P300Error
from p300dl.core.signal.epochs import purge
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.protocols import Plan, make_plan


def validation_plan(settings: RunSettings, data: Data) -> tuple[Plan, Plan, str]:
    """The plan for trials, the plan for the winner's test, and a sentence on how they differ."""
    test = make_plan(settings, data)
    if test.protocol == "within_session":
        raise P300Error(
            "protocol=within_session tests every act, so none is left to choose a sweep's winner by. Use "
            "protocol=within_subject or protocol=cross_subject."
        )
    splits = test.splits
    transfer = any(fold.population for fold in test.folds)
    protocol = replace(settings.protocol, name=test.protocol, curve=[], test_acts=None, shuffle_targets=False)
    people = [replace(one, acts=test.final.population.get(one.id, one.acts)) for one in data.people.members]
    if test.protocol == "pretrain":
        protocol = replace(protocol, name="cross_subject" if len(people) > 1 else "within_subject")
        members, method = people, "There is no test: trials were judged on held-out people or acts."
    elif min(len(split.earlier) for split in splits) >= 2:
        fewest = min(len(split.earlier) for split in splits)
        spare = min(len(split.earlier) - split.n_calibration for split in splits)
        n_validation = min(spare, fewest - 1) if spare >= 2 else max(1, round(0.4 * fewest))
        n_calibration = min(max(split.n_calibration for split in splits), fewest - n_validation)
        name = "within_subject" if test.protocol == "cross_session" else test.protocol
        protocol = replace(protocol, name=name, calibration_acts=n_calibration, test_acts=n_validation)
        members = [replace(split.person, acts=purge(split.earlier, split.test)) for split in splits]
        method = (
            f"Trials calibrated on {n_calibration} of each person's acts, and were judged on the last "
            f"{n_validation} before the test."
        )
    elif len(test.folds) > 1 and transfer and len(test.folds[-1].population) > 1:
        tested = test.folds[-1]
        test = replace(test, folds=[tested])
        members = [person for person in people if person.id in tested.population]
        protocol = replace(protocol, test_acts=settings.protocol.test_acts)
        method = (
            f"People have too few acts to spare any, so {len(tested.splits)} people were kept for the test, and "
            "trials used the others."
        )
    else:
        raise P300Error(
            "A sweep needs validation data apart from the test: two acts per person before the test acts, or several "
            "people with protocol=cross_subject. Lower protocol.test_acts, or add recordings."
        )
    inner = replace(settings, protocol=protocol, transfer=transfer)
    return make_plan(inner, replace(data, people=replace(data.people, members=members))), test, method
