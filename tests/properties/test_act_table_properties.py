"""Any acts survive being stored as a table, and being sent as markers."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import p300dl
from p300dl import Acts, Recording
from p300dl.core.recordings.acts import IDLE, UNKNOWN
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.marker_acts import acts_from_markers
from p300dl.online.playback import markers_of

SFREQ = 128.0
NAMES = st.text(max_size=4) | st.sampled_from(["n/a", "a\tb", '"', ",", "=1+1", "1.0", "no", "\n"])


@st.composite
def tables(draw):
    """Acts with and without rounds, priors and names, whose target is known, unknown or none."""
    n_candidates, named = draw(st.integers(2, 6)), draw(st.booleans())
    columns, priors, names = {name: [] for name in ("act", "round", "lit", "target")}, {}, {}
    for act in sorted(draw(st.sets(st.integers(0, 99), min_size=1, max_size=3))):
        lit = draw(st.lists(arrays(bool, n_candidates).filter(np.any), min_size=1, max_size=6))
        offered = np.any(lit, axis=0)
        if draw(st.booleans()):
            offered = offered | draw(arrays(bool, n_candidates))
            priors[act] = offered * draw(arrays(float, n_candidates, elements=st.floats(1e-30, 1), unique=True))
        if named:
            names[act] = draw(st.lists(NAMES, min_size=n_candidates, max_size=n_candidates, unique=True))
        round_size = draw(st.none() | st.integers(1, 3))
        columns["act"] += [act] * len(lit)
        columns["round"] += [flash // round_size if round_size else UNKNOWN for flash in range(len(lit))]
        columns["lit"] += lit
        columns["target"] += [draw(st.sampled_from([*np.flatnonzero(offered), UNKNOWN, IDLE]))] * len(lit)
    gaps = draw(arrays(int, len(columns["act"]), elements=st.integers(13, 60)))
    return Acts.build(sample=100 + np.cumsum(gaps), **columns, priors=priors, names=names)


def recorded(acts):
    signal = np.random.default_rng(0).normal(0, 10, (2, acts.sample[-1] + 200)).astype(np.float32)
    return Recording(signal, SFREQ, ("Cz", "Pz"), acts)


def described(acts, digits=17):
    """All that matters of each act. A file's header names the candidates by their numbers where they have no names."""
    numbers = tuple(map(str, range(acts.lit.shape[1])))
    return [
        {
            **{
                name: getattr(acts, name)[rows].tolist()
                for name in ("sample", "act", "round", "lit", "target", "label")
            },
            "offered": acts.offered(rows).tolist(),
            "prior": None if acts.prior_of(rows) is None else [f"{one:.{digits}g}" for one in acts.prior_of(rows)],
            "names": acts.names_of(rows) or numbers,
        }
        for rows in acts.slices()
    ]


@settings(max_examples=40)
@given(tables())
def test_a_stored_table_is_read_back_to_the_last_digit(tmp_path_factory, acts):
    path = p300dl.write_ny(recorded(acts), tmp_path_factory.mktemp("table") / "session.npz")
    assert described(p300dl.read(path).acts) == described(acts)


@settings(max_examples=20)
@given(tables(), st.randoms(use_true_random=False), st.sampled_from(["\n", "\r\n"]))
def test_the_order_of_a_tables_rows_and_its_line_ends_do_not_matter(tmp_path_factory, acts, random, line_end):
    path = p300dl.write_ny(recorded(acts), tmp_path_factory.mktemp("table") / "session.npz")
    header, *rows = (table := path.with_suffix(".acts.tsv")).read_text(encoding="utf-8").splitlines()
    random.shuffle(rows)
    table.write_text("\n".join([header, *rows]), encoding="utf-8", newline=line_end)
    assert described(p300dl.read(path).acts) == described(acts)


@given(tables())
def test_acts_sent_as_markers_are_walked_into_the_same_acts(acts):
    markers = markers_of(recorded(acts), targets=True)
    assert described(acts_from_markers(markers, SFREQ, "markers", ReadOptions()), 10) == described(acts, 10)


@given(tables())
def test_labels_follow_from_what_was_lit_and_the_target(acts):
    for lit, target, label in zip(acts.lit, acts.target, acts.label, strict=True):
        assert label == {UNKNOWN: UNKNOWN, IDLE: 0}.get(target, lit[target])
