"""Atomic writes, and CSV files in which a name stays text."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel

from marketsim.inputs.text import FORMULA
from marketsim.schema import Floats
from marketsim.validation import field_names


def as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name such as =SUM(A1). `plain_text` undoes it."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def write_file(path: Path, content: str | bytes) -> None:
    """After a crash at any moment, the file is either whole and new or whole and old."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """None and NaN become empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows([as_text(cell) if cell == cell else None for cell in row] for row in rows)
    write_file(path, text.getvalue())


def write_records(path: Path, record: type[BaseModel], records: Sequence[BaseModel]) -> None:
    write_csv(path, field_names(record), ([value for _, value in one] for one in records))


def write_by_step(path: Path, names: Sequence[str], values: Floats) -> None:
    write_csv(path, ["step", *names], ([t, *row] for t, row in enumerate((values + 0.0).tolist(), start=1)))
