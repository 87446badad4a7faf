"""A quick pass over an XDF file's chunks, so that pyxdf gets only whole ones whose sizes are possible."""

import gzip
import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from p300dl.formats.guards import require_plausible_size

log = logging.getLogger(__name__)

MOST_CHUNK_BYTES = 2**30
MOST_XML_BYTES = 2**24
MOST_CHANNELS = 2**16

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 1, 2, 3, 4, 6
_CLOCK_OFFSET_BYTES = 22  # a tag, a stream's id, a time and an offset
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 0}


@contextmanager
def whole_chunks(path: Path) -> Iterator[io.BufferedIOBase]:
    """The file, unpacked if need be, up to its first chunk that is cut off or impossible."""
    with path.open("rb") as stored:
        packed = stored.read(2) == b"\x1f\x8b"
        stored.seek(0)
        file: io.BufferedIOBase = gzip.GzipFile(fileobj=stored) if packed else stored
        if file.read(4) != b"XDF:":
            raise ValueError("it does not start with XDF:")
        length = _intact_length(file, path)
        file.seek(0)
        yield file if length is None else io.BytesIO(file.read(length))


def _intact_length(file: io.BufferedIOBase, path: Path) -> int | None:
    """The bytes before the first damage, or None if there is none."""
    streams: dict[bytes, tuple[int, str]] = {}
    whole = file.tell()
    try:
        while first := file.read(1):
            size = _count(first + file.read(min(first[0], 8)))
            if isinstance(file, gzip.GzipFile):
                require_plausible_size(path, whole + size)
            if not 2 <= size <= MOST_CHUNK_BYTES or len(chunk := file.read(size)) < size:
                raise ValueError("a chunk is cut off or of an impossible size")
            _check(chunk, streams)
            whole = file.tell()
    except (ValueError, EOFError, OSError, SyntaxError, zlib.error) as error:
        if not streams:
            raise
        log.warning("%s is damaged or cut off (%s). Only its first %s bytes are read.", path, error, f"{whole:,}")
        return whole
    return None


def _count(content: bytes) -> int:
    """A number that follows its own length in bytes."""
    if not content or content[0] not in (1, 4, 8) or len(content) <= content[0]:
        raise ValueError("a length is cut off or malformed")
    return int.from_bytes(content[1 : 1 + content[0]], "little")


def _check(chunk: bytes, streams: dict[bytes, tuple[int, str]]) -> None:
    """pyxdf allocates what a chunk claims to hold, and reads on from wherever its content ends.

    ``streams`` collects each stream's number of channels and type of values.
    """
    from defusedxml.ElementTree import fromstring

    tag, stream = int.from_bytes(chunk[:2], "little"), chunk[2:6]
    if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER) and (len(chunk) > MOST_XML_BYTES or b"<!ENTITY" in chunk):
        raise ValueError(f"its XML defines entities, or has over {MOST_XML_BYTES:,} bytes")
    if tag == _STREAM_HEADER:
        header = fromstring(chunk[6:].decode(errors="replace"))
        width = int(header.findtext("channel_count", ""))
        if not 0 <= width <= MOST_CHANNELS:
            raise ValueError(f"a stream has {width} channels, where up to {MOST_CHANNELS:,} are read")
        streams[stream] = width, header.findtext("channel_format", "").strip()
    elif tag in (_SAMPLES, _CLOCK_OFFSET, _FOOTER) and stream not in streams:
        raise ValueError("a chunk belongs to no stream")
    elif tag == _CLOCK_OFFSET and len(chunk) != _CLOCK_OFFSET_BYTES:
        raise ValueError("a clock offset is of the wrong size")
    elif tag == _SAMPLES:
        n_samples, (width, kind) = _count(chunk[6:15]), streams[stream]
        if n_samples * (1 + width) > len(chunk):
            raise ValueError("a chunk claims more samples than it can hold")
        if _end_of_samples(chunk, n_samples, width, kind) != len(chunk):
            raise ValueError("a chunk's samples do not end where it does")


def _end_of_samples(chunk: bytes, n_samples: int, width: int, kind: str) -> int:
    """A sample is a byte that says whether a stamp follows, and then its numbers, or its texts with their lengths."""
    if kind not in _VALUE_BYTES:
        raise ValueError(f"a stream's values are of the unknown type {kind[:20]!r}")
    at, size, n_texts = 7 + chunk[6], width * _VALUE_BYTES[kind], width * (kind == "string")
    for _ in range(n_samples):
        at += size + (1 if chunk[at : at + 1] == b"\0" else 9)
        for _ in range(n_texts):
            at += _count(chunk[at : at + 9]) + 1 + chunk[at]
    return at
