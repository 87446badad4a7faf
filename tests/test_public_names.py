"""What programs may be written against. A line of ``public_names.txt`` is never changed or removed, only added."""

import dataclasses
import inspect
import re
from pathlib import Path

from support import ROOT

import p300dl
from p300dl.cli import training
from p300dl.cli.parser import build_parser
from p300dl.core.storage.files import shipped
from p300dl.experiments.config.compose import choices
from p300dl.experiments.config.settings import DatasetSettings, Settings
from p300dl.formats.registry import FORMATS
from p300dl.speller.settings import Settings as SpellerSettings

PINNED = set(Path(__file__).with_name("public_names.txt").read_text(encoding="utf-8").splitlines())
REFERENCE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
MANUAL = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md")).replace("`p300dl.", "`")


def arguments(name, function):
    yield f"python {name}"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f"at {position}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        yield f"python {name}({parameter.name}) {place}{', optional' * (parameter.default is not parameter.empty)}"


def python_names():
    yield "python P300Error"
    for name in set(p300dl.__all__) - {"P300Error"}:
        yield from arguments(name, getattr(p300dl, name))
    for owner, name in re.findall(r"`([A-Z]\w+)\.(\w+)`", REFERENCE):
        member = getattr(getattr(p300dl, owner), name)
        yield from arguments(f"{owner}.{name}", member) if callable(member) else [f"python {owner}.{name}"]
    yield from (f"python spell({field.name}) keyword-only, optional" for field in dataclasses.fields(SpellerSettings))


def flags():
    commands = next(action.choices for action in build_parser()._actions if action.choices)
    for command, parser in (commands | {name: training._parser(name) for name in ("train", "sweep")}).items():
        for action in parser._actions:
            yield from (f"command {command} {flag}" for flag in action.option_strings or [action.metavar])
    yield from (f"format {name}" for name in FORMATS)


def config_keys():
    for group in {path.name for path in shipped("configs").iterdir() if path.is_dir()} - {"common"}:
        yield from (f"config {group}={name}" for name in choices(group))
    for name, kind in (Settings.__annotations__ | {"dataset": DatasetSettings}).items():
        keys = [f"{name}.{field.name}" for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        yield from (f"config {key}" for key in keys or [name])


def present():
    return {*python_names(), *flags(), *config_keys()}


def test_nothing_that_was_promised_is_gone():
    assert sorted(PINNED - present()) == []


def test_nothing_becomes_public_by_accident():
    assert sorted(present() - PINNED) == [], "add these lines to public_names.txt if they are to be kept for good"


def test_every_public_name_is_documented():
    assert [name for name in p300dl.__all__ if not getattr(p300dl, name).__doc__ or f"`{name}" not in MANUAL] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {p300dl.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
