"""CSV files in which a name stays text."""

import csv
import io
from collections.abc import Sequence

import pandas as pd

from marketsim.inputs.tables.text import FORMULA
from marketsim.schema import Floats


def as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name such as =SUM(A1). `plain_text` undoes it."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def csv_text(table: pd.DataFrame) -> str:
    """What is missing becomes an empty cell, and a count stays a whole number beside it."""
    columns = [_cells(str(name), column) for name, column in table.items()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, table.columns))
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _cells(name: str, column: pd.Series) -> list[object]:
    values = [
        None if is_missing else value for value, is_missing in zip(column.tolist(), pd.isna(column.array), strict=True)
    ]
    if column.dtype.kind != "f":
        return list(map(as_text, values))
    is_count = name == "step" or name.endswith(("_steps", "_start"))
    if is_count and all(value is None or value % 1 == 0 for value in values):
        return [None if value is None else int(value) for value in values]
    return values


def by_step(names: Sequence[str], values: Floats) -> pd.DataFrame:
    table = pd.DataFrame(values + 0.0, columns=list(names))
    table.insert(0, "step", range(1, len(table) + 1), allow_duplicates=True)
    return table
