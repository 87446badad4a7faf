from dataclasses import replace

from support import unlabelled

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.core.signal.frontend import FrontEnd


def test_an_act_is_known_by_its_signal_alone(tmp_path):
    def of(recording):
        return [act.fingerprint for act in cut_acts(recording, FrontEnd(), ["Cz", "Pz"])]

    first = p300dl.simulate(n_acts=3, n_rounds=2)
    again = p300dl.read(p300dl.write_ny(unlabelled(first), tmp_path / "other.npz"), channels=["Pz", "O1", "Cz"])
    assert of(again) == of(first) and len(set(of(first))) == 3
    assert not set(of(replace(first, data=first.data + 1))) & set(of(first))
