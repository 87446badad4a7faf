"""From the bytes of a user's file to text."""

import logging
import re
from pathlib import Path

from p300dl.core.errors import P300Error

log = logging.getLogger(__name__)

# With further code pages to choose from, short Western and Cyrillic texts are often taken for others: µV for Chinese.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251")
_WORD = re.compile(rb"(?!(?<=\d)[eE])[A-Za-z\x80-\xff]+")


def encoding_of(content: bytes) -> str:
    """The codec of a file, or of its first bytes."""
    import chardet

    # A table's numbers would drown its few words. UTF-16, which has zero bytes, cannot be cut into words.
    sample = content if b"\0" in content else b" ".join(_WORD.findall(content))
    found = chardet.detect(sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, compat_names=False)
    return found["encoding"] or "utf-8"  # it names none for what is not text, which the parser then refuses


def decoded(content: bytes, encoding: str) -> str:
    """The text with line feeds alone, and without DOS's mark of its end."""
    return content.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def mention_encoding(source: Path | str, encoding: str, text: str) -> None:
    """No file says which code page it is in, so the user is shown some words as they were read."""
    if not encoding.startswith("utf") and (words := re.findall(r"\w*[^\0-\x7f]\w*", text[: 2**16])):
        log.warning(
            "%s is not in Unicode, and is read as %s, with %s. If those are not its letters, save it as UTF-8.",
            *(source, encoding, " ".join(words[:6])[:80]),
        )


def read_text(path: Path, most_bytes: int = 2**27) -> str:
    """A whole text file in UTF-8, UTF-16, or Windows' Western or Cyrillic code page, with any line ending."""
    if (size := path.stat().st_size) > most_bytes:
        raise P300Error(
            f"{path} has {size:,} bytes, and such a file may have {most_bytes:,}. Check that it is the right one."
        )
    content = path.read_bytes()
    encoding = encoding_of(content)
    text = decoded(content, encoding)
    mention_encoding(path, encoding, text)
    return text
