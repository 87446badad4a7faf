"""How spelling has gone, day by day. It holds counts, and nothing of what was written."""

import json
import logging
from dataclasses import asdict, astuple, dataclass
from datetime import date
from pathlib import Path
from statistics import median

from p300dl.core.errors import P300Error, first_line, require_format
from p300dl.core.storage.files import write_private
from p300dl.core.text.files import read_text

log = logging.getLogger(__name__)

FORMAT = 1
_FEWEST_TRIES = 5  # in a day, for its figures to count
_USUAL_DAYS = 7
_SLOWER = 0.7
"""A day's rate below this share of the usual one is a warning. A sentence's words alone move it by less."""
_WORSE_BY = 0.2
"""The same for a share of the tries, or of the electrodes."""


@dataclass(frozen=True)
class Stats:
    """Of one try, or summed over a day's.

    ``seconds`` leave out rests and calibrations. ``characters`` are those added, less those taken back.
    ``good_signal`` is the share of the electrodes that were good.
    """

    tries: int = 0
    seconds: float = 0.0
    characters: int = 0
    corrections: int = 0
    rejected: int = 0
    good_signal: float = 0.0

    def __add__(self, other: "Stats") -> "Stats":
        return Stats(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def characters_a_minute(self) -> float:
        return 60 * max(self.characters, 0) / self.seconds if self.seconds else 0.0

    def share(self, name: str) -> float:
        """A field's mean over the tries."""
        return getattr(self, name) / max(self.tries, 1)


class DailyStats:
    """``days`` are in order. A damaged file never stops the speller: it is set aside at the next write."""

    def __init__(self, path: Path) -> None:
        self.path, self._is_damaged = path, False
        self.days: dict[date, Stats] = {}
        if not path.exists():
            return
        try:
            stored = json.loads(read_text(path))
            require_format(path, stored["format"], FORMAT)
            days = {date.fromisoformat(day): Stats() + Stats(**stats) for day, stats in stored["days"].items()}
            self.days = dict(sorted(days.items()))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("%s is damaged (%s), so its days are left out.", path, first_line(error))
            self._is_damaged = True

    @property
    def today(self) -> date:
        return date.today()

    def add(self, stats: Stats) -> None:
        day = self.today
        self.days[day] = self.days.get(day, Stats()) + stats
        if self._is_damaged:
            try:
                self.path.replace(self.path.with_stem(f"{self.path.stem}-damaged"))
            except OSError as error:
                raise P300Error(f"{self.path} cannot be set aside ({error.strerror}).") from error
            self._is_damaged = False
        stored = {"format": FORMAT, "days": {str(day): asdict(stats) for day, stats in self.days.items()}}
        write_private(self.path, json.dumps(stored, indent=1).encode())

    def worsening(self) -> str:
        """How the last day was worse than the median of those before it, in a sentence; or nothing."""
        telling = [(day, stats) for day, stats in self.days.items() if stats.tries >= _FEWEST_TRIES]
        if len(telling) < 2:
            return ""
        day, last = telling[-1]
        before = [stats for _, stats in telling[-_USUAL_DAYS - 1 : -1]]
        found = []
        usual_rate = median(stats.characters_a_minute for stats in before)
        if last.characters_a_minute < _SLOWER * usual_rate:
            found.append(f"writing slowed to {last.characters_a_minute:.1f} characters a minute, from {usual_rate:.1f}")
        for name, sign, words in (
            ("corrections", 1, "of the tries were corrections"),
            ("rejected", 1, "of the tries were rejected"),
            ("good_signal", -1, "of the electrodes were good"),
        ):
            usual = median(stats.share(name) for stats in before)
            if sign * (last.share(name) - usual) > _WORSE_BY:
                found.append(f"{last.share(name):.0%} {words}, against the usual {usual:.0%}")
        return f"On {day}, {'; '.join(found)}." if found else ""
