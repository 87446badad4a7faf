"""What a file holds, and what is wrong with it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.errors import collected_warnings, listing, says_no_flashes
from p300dl.core.recordings.leaks import describe_leaks, leaking_channels
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import plain
from p300dl.core.threads import one_thread
from p300dl.formats.registry import read_unchecked
from p300dl.tools.inspection.faults import SignalFaults, signal_faults, wrong_rounds
from p300dl.tools.inspection.response import judge_response, sample_epochs

FORMAT = 1
_MOST_LISTED = 1000
Report = dict[str, Any]
Finding = tuple[str, str]
"""Its kind and its message."""


def inspect(recording: str | Path | Recording, *, plot: str | Path | None = None, **options: Any) -> Report:
    """Say what a recording holds and what is wrong with it, as ``p300dl inspect`` does.

    Parameters
    ----------
    recording
        A file, or a recording in memory.
    plot
        An image file for the averages of targets and non-targets.
    **options
        Those of :func:`p300dl.read`.

    Returns
    -------
    dict
        What ``--json`` prints: the counts, the ``findings``, and whether a ``response`` is visible.

    Raises
    ------
    P300Error
        Only for a file that cannot be read safely. Every other fault is one of the findings.
    """
    with collected_warnings() as warned:
        if not isinstance(recording, Recording):
            recording = read_unchecked(recording, ReadOptions.of(options))
    with one_thread():
        faults, sample = signal_faults(recording), sample_epochs(recording)
        report: Report = {"format": FORMAT, "source": recording.source} | _contents(recording, faults)
        report["response"] = judge_response(sample)
    said = [_sentence(message, recording.source) for message in dict.fromkeys(warned)]
    advice = [message for message in said if says_no_flashes(message.lower()) and not report["n_flashes"]]
    repeated = [message for message in said if report["wrong_rounds"] and message.startswith("A round should hold")]
    findings = [("reader", message) for message in said if message not in (*advice, *repeated)]
    if recording.paradigm == "P300":
        findings += _label_findings(report, advice)
    if leaks := leaking_channels(recording):
        findings.append(("leak", _sentence(describe_leaks(leaks), recording.source)))
    findings += _signal_findings(recording, faults, report["amplitude"])
    report["findings"] = [{"kind": kind, "message": message} for kind, message in findings]
    if plot is not None:
        from p300dl.tools.inspection.averages import plot_averages

        title = Path(recording.source).name + " (simulated)" * recording.simulated
        plot_averages(sample, Path(plot).expanduser(), title)
    return plain(report)


def _sentence(message: str, source: str) -> str:
    """A message about a file, for a report that has already named it."""
    text = message.removeprefix(f"{source}: ").removeprefix(f"{source}, ")
    text = f"it{text.removeprefix(source)}" if text.startswith(f"{source} ") else text
    return text[:1].upper() + text[1:]


def _contents(recording: Recording, faults: SignalFaults) -> Report:
    label, summary = recording.acts.label, recording.summary()
    n_nontargets, wrong = int((label == 0).sum()), wrong_rounds(recording.acts)
    return summary | {
        "n_samples": recording.data.shape[-1],
        "seconds": recording.data.shape[-1] / recording.sfreq,
        "n_nontargets": n_nontargets,
        "n_unlabelled": int((label < 0).sum()),
        "class_ratio": n_nontargets / summary["n_targets"] if summary["n_targets"] else None,
        "n_wrong_rounds": len(wrong),
        "wrong_rounds": wrong[:_MOST_LISTED],
        "has_places": recording.acts.positions is not None or bool(recording.acts.act_positions),
        "n_breaks": len(recording.breaks),
        "n_gaps": len(faults.gaps),
        "gaps": faults.gaps[:_MOST_LISTED],
        "flat_channels": list(faults.flat),
        "railed_channels": list(faults.railed),
        "amplitude": typical_amplitude(recording.data, recording.sfreq),
        "traits": recording.traits,
    }


def _label_findings(report: Report, advice: list[str]) -> Iterator[Finding]:
    """``advice`` is what the reader said on finding no flashes."""
    n_targets, n_others = report["n_targets"], report["n_nontargets"]
    counts = f"{n_targets} targets and {n_others} non-targets"
    if not report["n_flashes"]:
        yield "no_flashes", " ".join(advice) or "It has no flashes, and no events that could be flashes."
    elif not n_targets + n_others:
        yield "no_labels", "No flash has a label, so it can be decoded but not trained on."
    elif not n_targets or not n_others:
        yield "class_ratio", f"It has {counts}, and training needs both. Check the code table (--codes)."
    elif n_targets >= n_others:
        yield "class_ratio", f"It has {counts}, but targets should be rare. Check the code table (--codes)."
    if wrong := report["wrong_rounds"]:
        places = [f"act {one['act']} round {one['round']} ({one['n_targets']} in {one['n_flashes']})" for one in wrong]
        usual = f"A round usually has {wrong[0]['expected']} target flashes here"
        yield "wrong_rounds", f"{usual}, but {report['n_wrong_rounds']} have another number: {listing(places)}."


def _signal_findings(recording: Recording, faults: SignalFaults, amplitude: float) -> Iterator[Finding]:
    if fault := amplitude_fault(amplitude):
        yield "unit", _sentence(fault, recording.source)
    remedy = "If that is much, leave them out as in --channels auto,-NAME."
    if faults.flat:
        yield "flat", f"Flat channels: {_shares(faults.flat)}. {remedy}"
    if faults.railed:
        yield "railed", f"Railed channels, at their limit: {_shares(faults.railed)}. {remedy}"
    if faults.odd_scale:
        named = listing((f"{name} ({ratio:.3g} times)" for name, ratio in faults.odd_scale.items()), 64)
        yield "scale", f"Channels whose amplitude is far from the others': {named}."
    if len(faults.gaps):
        where = _places(recording, faults.gaps)
        yield "gaps", f"Gaps of NaN {where}, in {_shares(faults.missing)}. Their flashes are dropped."
    if len(faults.zeros):
        yield "zeros", f"All channels are zero {_places(recording, faults.zeros)}."
    if cut_short := _cut_short(recording):
        yield "breaks", f"The signal has a gap or ends within 0.8 s after {cut_short} flashes, which are padded."


def _shares(shares: dict[str, float]) -> str:
    return listing((f"{name} ({100 * share:.3g}% of the time)" for name, share in shares.items()), 64)


def _places(recording: Recording, spans: np.ndarray) -> str:
    if recording.ready_cut:
        return f"in {int(np.diff(spans).sum())} epochs, the first being number {spans[0, 0]}"
    starts = listing((f"{start / recording.sfreq:.2f} s" for start in spans[:, 0]), 5)
    return f"for {int(np.diff(spans).sum())} samples in all, at {starts}"


def _cut_short(recording: Recording) -> int:
    if recording.ready_cut:
        return 0
    edges, onsets = np.unique([*recording.breaks, recording.data.shape[1]]), recording.acts.sample
    return int((edges[np.searchsorted(edges, onsets, side="right")] - onsets < 0.8 * recording.sfreq).sum())
