"""Options, each declared once as a field of a dataclass. Its check, its flag and its help are made from that field."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Self

from p300dl.core.errors import P300Error, hint


@dataclass(frozen=True)
class Must:
    """A condition on an option's value, and the words for it that follow "it must be"."""

    holds: Callable[[Any], object]
    expected: str
    choices: tuple[str, ...] = ()


def one_of(choices: Iterable[str]) -> Must:
    choices = tuple(choices)
    return Must(lambda value: value in choices, f"one of {', '.join(choices)}", choices)


def whole(least: int, most: float = math.inf) -> Must:
    """A whole number from ``least`` to ``most``."""
    bounds = f"{least} or more" if most == math.inf else f"from {least} to {most}"
    return Must(lambda value: _is(value, Integral) and least <= value <= most, f"a whole number, {bounds}")


def number(
    *, least: float | None = None, above: float | None = None, most: float | None = None, below: float | None = None
) -> Must:
    """A finite number within the bounds that are given."""

    def holds(value: Any) -> bool:
        if not _is(value, Real) or not math.isfinite(value):
            return False
        too_low = (least is not None and value < least) or (above is not None and value <= above)
        too_high = (most is not None and value > most) or (below is not None and value >= below)
        return not (too_low or too_high)

    bounds = {"at least": least, "above": above, "at most": most, "below": below}
    words = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
    return Must(holds, words or "a number")


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


@dataclass(frozen=True)
class Declaration:
    """What :func:`option` was told, which explains the fields."""

    help: str
    must: Must | None
    metavar: str | None
    flag: str | bool
    parse: Callable[[str], Any] | None


def option(
    default: Any,
    help: str,
    must: Must | None = None,
    *,
    metavar: str | None = None,
    flag: str | bool = True,
    parse: Callable[[str], Any] | None = None,
) -> Any:
    """Declare a field of an :class:`Options` class.

    Parameters
    ----------
    default
        If it is None, None always passes the check.
    help, metavar
        For ``--help``, which adds the default.
    must
        The check.
    flag
        True makes ``--the-name`` from the field's name, a string is another flag, and False means no flag.
    parse
        From the flag's text to the value, where the field's type does not tell. Its ValueError is shown to the user.
    """
    return field(default=default, metadata={"option": Declaration(help, must, metavar, flag, parse)})


class Options:
    """The base of a dataclass whose fields come from :func:`option`. It checks them when an object is made.

    A rule that ties fields together goes in the subclass's ``__post_init__``, after the call of this one.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    section: ClassVar[str] = ""
    """The config group that holds these options, such as ``protocol``. Messages then name keys, and not flags."""

    def __post_init__(self) -> None:
        for one in fields(self):
            declared, value = one.metadata.get("option"), getattr(self, one.name)
            if declared is None or declared.must is None or (value is None and one.default is None):
                continue
            if not declared.must.holds(value):
                advice = hint(value, declared.must.choices)
                raise P300Error(
                    f"{self.named(one.name)} is {value!r}, but it must be {declared.must.expected}.{advice}"
                )

    @classmethod
    def flag(cls, name: str) -> str | None:
        """The flag of a field, if it has one."""
        declared = cls.__dataclass_fields__[name].metadata.get("option")
        if declared is None or not declared.flag:
            return None
        return declared.flag if isinstance(declared.flag, str) else "--" + name.replace("_", "-")

    @classmethod
    def named(cls, name: str) -> str:
        """A field as messages name it, for those who gave it in Python, in a config or on the command line."""
        if cls.section:
            return f"{cls.section}.{name}"
        return f"{name} ({flag})" if (flag := cls.flag(name)) else name

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> Self:
        """Make the options from those of a public function's keywords that are theirs, which are removed."""
        return cls(**{one.name: keywords.pop(one.name) for one in fields(cls) if one.name in keywords})


def refuse_unknown(keywords: dict[str, Any], *groups: type[Options]) -> None:
    """Refuse the keywords that are left once each of the groups has taken its own."""
    for name in keywords:
        known = [one.name for group in groups for one in fields(group)]
        raise P300Error(f"There is no option {name}.{hint(name, known)}")


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
