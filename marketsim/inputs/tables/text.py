"""Bytes to text and back: size limits, encodings, atomic writes, and names that spreadsheets would run."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

from marketsim.errors import InputError, suggest
from marketsim.scenario.files import PICKLED, Attachment, File
from marketsim.schema import MAX_FILE_MB

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")) | dict.fromkeys(map(ord, "\u00a0\u202f"), " ")
# Western words have no long runs of accented letters; other scripts and stray pieces of UTF-8 do look like this.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def check_file(path: Path, most_mb: int = MAX_FILE_MB) -> None:
    if not path.is_file():
        if path.exists():
            raise InputError(f"{path}: this is not a plain file.")
        others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, others)
        raise InputError(f"{path}: there is no such file. {hint if hint.startswith('Did') else 'Check the path.'}")
    if (size_mb := path.stat().st_size / 1e6) > most_mb:
        raise InputError(
            f"{path}: the file has {size_mb:.0f} MB, and the limit is {most_mb} MB. Keep only what you need."
        )


def read_bytes(path: File, most_mb: int = MAX_FILE_MB) -> bytes:
    if isinstance(path, Attachment):
        return path.data
    check_file(path, most_mb)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror}.") from error


def files_in(path: File) -> Sequence[File]:
    """The file itself, or the tables and YAML files in a folder."""
    if isinstance(path, Path) and path.is_dir():
        return sorted(
            file
            for file in path.iterdir()
            if file.suffix.lower() in (".csv", ".xlsx", ".yaml") or file.stem == "network"
        )
    return [path]


def content_hash(path: File) -> str:
    data = b"".join(map(read_bytes, files_in(path)))
    return sha256(data.partition(b"\n")[0] if data.startswith(PICKLED.encode()) else data).hexdigest()


def decode(path: File, data: bytes) -> str:
    """UTF-8, -16 or -32, or else Windows-1252, with plain line ends and no invisible characters."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if b"\0" not in data and (odd := NOT_WESTERN.search(data)):
            line = data.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{path}, line {line}: the encoding is neither UTF-8 nor Windows-1252. Save the file as UTF-8."
            ) from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text, or a table as .xlsx.")
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text).translate(INVISIBLE))


def plain_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
