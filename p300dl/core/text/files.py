"""From the bytes of a user's file to text."""

import codecs
from pathlib import Path

from p300dl.core.errors import P300Error


def encoding_of(start: bytes, *, whole: bool = False) -> str:
    """UTF-8, UTF-16 or Windows text, judged by a file's first bytes. Unless ``whole``, they may end mid-character."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:64].count(0) > len(start[:64]) / 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=whole)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: Path, most_bytes: int = 2**27) -> str:
    """A whole text file, in any of those encodings and with any line ending."""
    if (size := path.stat().st_size) > most_bytes:
        raise P300Error(
            f"{path} has {size:,} bytes, and such a file may have {most_bytes:,}. Check that it is the right one."
        )
    content = path.read_bytes()
    text = content.decode(encoding_of(content, whole=True), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
