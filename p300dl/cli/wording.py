"""What the commands on recordings print for people."""

from collections.abc import Sequence
from typing import Any

Report = dict[str, Any]


def printable(text: str) -> str:
    """Names from a file cannot steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def _columns(rows: Sequence[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _flashes(report: Report) -> str:
    if report["paradigm"] != "P300":
        classes = ", ".join(f"{n_trials} {name}" for name, n_trials in report["classes"].items())
        return f"{report['n_flashes']} trials of {report['paradigm']}, not P300: {classes}"
    ratio = f" (1 to {report['class_ratio']:.3g})" if report["class_ratio"] else ""
    unlabelled = f", {report['n_unlabelled']} unlabelled" if report["n_unlabelled"] else ""
    return "{n_flashes} flashes, {n_targets} targets, {n_nontargets} non-targets".format(**report) + ratio + unlabelled


def _acts(report: Report) -> str:
    if not report["n_acts"]:
        return "none"
    if not report["n_candidates"]:
        return f"{report['n_acts']}; the file does not say what each flash lit"
    invented = "; what each flash lit is invented, so selection accuracy is ESTIMATED" * report["estimated"]
    places = " with places" if report["has_places"] else " without places (see --grid)"
    return f"{report['n_acts']}, over {report['n_candidates']} candidates{invented or places}"


def _response(response: Report) -> str:
    if response["visible"] is None:
        return f"not tested: {response['reason']}"
    if not response["visible"]:
        few = "; so few can hide a response that is there" * (response["n_targets"] < 50)
        return f"not visible (p = {response['p']:.2g}) in {response['n_targets']} targets{few}"
    peak = f"{response['microvolts']:+.2g} µV at {response['channel']}, {response['seconds']:.2f} s after the flash"
    return f"visible (p = {response['p']:.2g}), clearest as {peak}"


def inspection(report: Report) -> str:
    length = f"epochs of {report['n_samples']} samples" if report["input"] == "epochs" else f"{report['seconds']:.1f} s"
    pieces = f" in {report['n_breaks'] + 1} pieces, with breaks between them" * bool(report["n_breaks"])
    latency = f"; moved by a display latency of {1000 * report['display_latency']:.0f} ms"
    condition = f", condition {report['condition']}" * bool(report["condition"])
    rows = [
        ("person", f"{report['subject']}, session {report['session']}{condition}{', SIMULATED' * report['simulated']}"),
        ("signal", f"{length} at {report['sfreq']:.5g} Hz{pieces}; typical amplitude {report['amplitude']:.3g} µV"),
        ("channels", ", ".join(report["channels"])),
        ("flashes", _flashes(report) + latency * bool(report["display_latency"])),
        ("acts", _acts(report)),
        ("response", _response(report["response"])),
    ]
    if report["traits"]:
        rows.append(("traits", ", ".join(f"{name} {value}" for name, value in report["traits"].items())))
    findings = ["  - " + finding["message"].replace("\n", "\n    ") for finding in report["findings"]]
    lines = [report["source"], *_columns(rows), "Findings:" if findings else "No findings.", *findings]
    return printable("\n".join(lines))


def inspection_line(report: Report) -> str:
    if "error" in report:
        line = f"{report['source']}: CANNOT BE READ: {report['error']}"
    else:
        response = {True: "visible", False: "not visible", None: "not tested"}[report["response"]["visible"]]
        kinds = ", ".join(dict.fromkeys(finding["kind"] for finding in report["findings"]))
        estimated = " (estimated)" * (report["estimated"] and report["n_acts"] > 0)
        line = (
            f"{report['source']}: {'SIMULATED, ' * report['simulated']}{len(report['channels'])} channels at "
            f"{report['sfreq']:.5g} Hz, {report['n_flashes']} flashes, {report['n_targets']} targets, "
            f"{report['n_acts']} acts{estimated}, response {response}"
            f"{f'; findings: {kinds}' * bool(kinds)}"
        )
    return printable(line.replace("\n", " "))


def catalogue(listed: dict[str, list[Report]]) -> str:
    lines = ["Data sets. p300dl train dataset=NAME downloads one, and dataset.path=FOLDER uses your copy."]
    for one in listed["datasets"]:
        left_out = f" ({', '.join(one['left_out'])} left out by default)" * bool(one["left_out"])
        conditions = f"; conditions {', '.join(one['conditions'])}" * bool(one["conditions"])
        archives = ", ".join(file["name"] for file in one["files"])
        details = [
            f"{one['n_people']} people{left_out}{conditions}; licence {one['licence']}",
            *([f"NY corpus: {archives}"] if one["format"] == "ny" else []),
            f"Reader {one['format']}: {_tried(one)}",
            f"Cite {one['citation']}",
        ]
        lines += ["", f"  {one['name']:<17}{one['title']}"]
        lines += [" " * 19 + text for text in details]
    lines += ["", "  Also: files, ny and moabb (any P300 set of MOABB, by dataset.code), and demo (simulated).", ""]
    formats = [(one["name"], one["title"], " ".join(one["endings"]), _tried(one)) for one in listed["formats"]]
    lines += ["Formats. An untried reader was tested on files written in the documented layout.", *_columns(formats)]
    return "\n".join(lines)


def _tried(entry: Report) -> str:
    note = f", {entry['note']}" if entry.get("note") else ""
    return f"{'tried' if entry['tried'] else 'UNTRIED'} on original files{note}"
