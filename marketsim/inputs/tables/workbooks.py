"""Excel workbooks as rows of text."""

import io
import warnings
import zipfile

from marketsim.errors import InputError, suggest
from marketsim.inputs.tables.cells import AMBIGUOUS, Row
from marketsim.inputs.tables.text import INVISIBLE
from marketsim.scenario.files import File
from marketsim.schema import MAX_FILE_MB


def check_workbook(path: File, data: bytes) -> None:
    try:
        unpacked_mb = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) / 1e6
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: this is not a whole Excel workbook. Save it again as .xlsx.") from error
    if unpacked_mb > 5 * MAX_FILE_MB:
        raise InputError(
            f"{path}: the workbook unpacks to {unpacked_mb:.0f} MB, and the limit is {5 * MAX_FILE_MB} MB."
        )


def excel_rows(path: File, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    check_workbook(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            for page in sheets.values():
                page.reset_dimensions()  # some exports state a wrong size
            content = {title: list(page.values) for title, page in sheets.items() if sheet in (None, title)}
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise InputError(f"{path}: the workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from error
    if sheet and not content:
        raise InputError(f"{path}: there is no sheet '{sheet}'. {suggest(sheet, sheets)}")
    filled = [title for title, rows in content.items() if sum(len(row) > 1 for row in rows) > 1]
    if len(filled) > 1:
        raise InputError(f"{path}: the sheets {', '.join(filled)} all hold tables. Keep one, or name it with `sheet`.")
    rows = content[filled[0]] if filled else next(iter(content.values()), [])
    return [(number, [as_cell(cell) for cell in row]) for number, row in enumerate(rows, start=1)]


def as_cell(cell: object) -> str:
    text = "" if cell is None else str(cell).translate(INVISIBLE).strip()
    # A true number has no thousands mark, so its three decimals must not look like one.
    return text + "0" if isinstance(cell, float) and AMBIGUOUS.fullmatch(text) else text
