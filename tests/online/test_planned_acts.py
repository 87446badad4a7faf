"""Acts whose flashes a planner picks: the live engine, and ``decode`` on what was recorded of it."""

import numpy as np
import pytest
from support import acts_of, cli, lines

import p300dl
from p300dl import Engine, Rules, decode
from p300dl.core.signal.epochs import cut_acts
from p300dl.decoding.decoder import Decoder
from p300dl.online.playback import markers_of
from p300dl.online.session import LiveSession
from p300dl.online.sources.source import EegChannels, SignalDescription

SFREQ, STEP = 250.0, 40
RULES = Rules(stop_at=0.95, stop_by="flash")
SIZES, TARGETS = (12, 12, 5, 12, 12), (3, 7, 4, 0, 11)
MOST_FLASHES = 80


def spell(model, person, path, *, start, adapt):
    """A closed loop on the person's own responses. Returns the engine's events, and each act's start and flashes."""
    random, acts = np.random.default_rng(0), person.acts
    epochs = person.data[:, acts.sample[:, None] + np.arange(200)]
    response = 2 * (epochs[:, acts.label == 1].mean(axis=1) - epochs[:, acts.label == 0].mean(axis=1))
    signal = p300dl.simulate(9, n_acts=8, strength=0).data  # the same person, without responses
    live = LiveSession(EegChannels(SignalDescription("client", SFREQ, person.ch_names)))
    live.start_recording(path)
    live.start_decoding(model, rules=RULES, adapt=adapt)
    events, sent, now = [], [], 0

    def send(marker=None):
        nonlocal now
        new = live.push_marker(marker, now / SFREQ) if marker else []
        new += live.push_signal(signal[:, now : now + STEP].T, np.arange(now, now + STEP) / SFREQ)
        events.extend(new)
        now += STEP
        return new

    for number, (size, target) in enumerate(zip(SIZES, TARGETS, strict=True)):
        for _ in range(15):
            send()
        prior = None if number == 1 else random.dirichlet(np.full(size, 2.0)).tolist()
        names = [f'="word {number}, {one}"\té' for one in range(size)]
        sent.append(({"event": "act_start", "candidates": size, "prior": prior, "names": names} | start, []))
        send(sent[-1][0])
        planner, news = p300dl.Planner(size, prior, seed=number), []
        # The last act is given up after a few flashes, none of which lights its target.
        is_last = number == len(SIZES) - 1
        while not of(news, "decision") and len(sent[-1][1]) < (3 if is_last else MOST_FLASHES):
            marker = planner.next_marker()
            lit = [one for one in marker["lit"] if not (is_last and one == target)]
            signal[:, now : now + 200] += response * (target in lit)
            sent[-1][1].append(lit)
            news = send(marker | {"lit": lit})
            for event in of(news, "posterior"):
                planner.observe(event["flash"], event["logit"])
        send({"event": "act_end"})
        send({"event": "target", "target": target})
    for _ in range(15):
        send()
    with live:
        events += live.finish()
    return events, sent


def of(events, kind):
    return [event for event in events if event["event"] == kind]


@pytest.fixture(scope="module")
def session(personal, newcomer, tmp_path_factory):
    path = tmp_path_factory.mktemp("planned") / "spelling.npz"
    return (path, *spell(personal, newcomer, path, start={"rounds": False}, adapt=False))


def assert_same_decisions(found, live):
    for key in ("act", "choice", "name", "rounds", "reason", "proof"):
        assert [one[key] for one in found] == [one[key] for one in live], key
    for again, first in zip(found, live, strict=True):
        np.testing.assert_allclose(again["logits"], first["logits"], atol=1e-4)
        np.testing.assert_allclose(again["posterior"][: len(first["posterior"])], first["posterior"], atol=1e-4)


def test_the_engine_stops_after_a_flash_and_names_its_choice(session):
    _, events, sent = session
    decisions = of(events, "decision")
    assert [one["choice"] for one in decisions[:-1]] == list(TARGETS[:-1]) and not of(events, "skipped")
    for decision, (start, flashes) in zip(decisions[:-1], sent, strict=False):
        running = [one for one in of(events, "posterior") if one["act"] == decision["act"]]
        assert [one["flash"] for one in running] == list(range(len(running)))
        assert decision["time"] == running[-1]["time"] and decision["confidence"] >= 0.95
        assert len(running) + 4 <= len(flashes) < MOST_FLASHES  # the others were in flight
        assert (decision["name"], decision["names"]) == (start["names"][decision["choice"]], start["names"])


def test_the_recording_keeps_what_each_act_offered(session, personal):
    path, _, sent = session
    recording = p300dl.read(path)
    acts = cut_acts(recording, personal.frontend, personal.signal.channels)
    assert [act.target for act in acts] == list(TARGETS) and not acts[-1].label.any()
    for act, rows, (start, flashes) in zip(acts, recording.acts.slices(), sent, strict=True):
        size = start["candidates"]
        assert [np.flatnonzero(lit).tolist() for lit in act.lit] == [sorted(lit) for lit in flashes]
        assert act.possible.tolist() == [True] * size + [False] * (12 - size)
        assert (None if act.prior is None else act.prior[:size].tolist()) == start["prior"]
        assert list(recording.acts.names_of(rows)[:size]) == start["names"]


def test_decode_gives_the_live_decisions_again(session, personal_file, capsys):
    path, events, _ = session
    status, printed, _ = cli(
        capsys, "decode", personal_file, path, "--stop-at", 0.95, "--stop-by", "flash", "--json", "--no-adapt"
    )
    assert status == 0
    assert_same_decisions(lines(printed), of(events, "decision"))


@pytest.mark.parametrize("start", [{}, {"rounds": False}], ids=["rounds left open", "no rounds"])
def test_so_does_it_while_adapting(personal, newcomer, tmp_path, start):
    events, _ = spell(personal, newcomer, tmp_path / "a.npz", start=start, adapt=True)
    assert_same_decisions(decode(personal, tmp_path / "a.npz", rules=RULES, adapt=True), of(events, "decision"))


def test_a_replay_sends_the_priors_and_names_again(session):
    path, _, sent = session
    starts = of([marker for _, marker in markers_of(p300dl.read(path))], "act_start")
    for again, (first, _) in zip(starts, sent, strict=True):
        size = first["candidates"]
        assert again.get("prior", [])[:size] == (first["prior"] or []) and again["rounds"] is False
        assert again["names"][:size] == first["names"]


def test_a_stated_prior_replaces_those_of_the_recording(session, personal):
    decision = decode(personal, session[0], prior=np.arange(12) == 5)[0]
    assert (decision["choice"], decision["confidence"]) == (5, 1)


def test_the_decoders_warnings_become_events_and_decode_logs_them(personal, newcomer, monkeypatch, caplog):
    waiting = []
    monkeypatch.setattr(Decoder, "warnings", lambda _: [waiting.pop()] if waiting else [])
    warning = {"event": "warning", "reason": "bad_channel", "message": "Pz is loose."}
    waiting.append(warning)
    engine = Engine(personal, sfreq=SFREQ, ch_names=newcomer.ch_names)
    assert engine.push_signal(newcomer.data[:, :9].T, np.arange(9) / SFREQ) == [warning]
    waiting.append(warning)
    decode(personal, acts_of(newcomer, 0))
    assert caplog.text.count("Pz is loose.") == 1
