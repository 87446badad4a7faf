from dataclasses import replace

import pytest

import p300dl
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.population.pretraining import Subject, blank_model
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.training.episodes.fit import held_out_people


@pytest.fixture(scope="session")
def strangers():
    """Three simulated people, each with a prior from the other two."""
    frontend = replace(FrontEnd(), rate=20.0, lowpass=8.0, tmax=0.6)
    people = p300dl.load_people([p300dl.simulate(seed, n_acts=7, n_rounds=6) for seed in range(3)], frontend)
    blank = blank_model(people.frontend, people.signal, HeadSettings())
    subjects = [Subject.of(person.acts, blank.frontend) for person in people.members]
    return [replace(person, same_setup=0.2) for person in held_out_people(blank, subjects)]
