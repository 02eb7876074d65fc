"""A table's rows as checked records."""

import re

from pydantic import ValidationError

from marketsim.inputs.tables.cells import is_figure
from marketsim.inputs.tables.table import Table
from marketsim.names import Names, key
from marketsim.validation import R, explain, field_names, members

REMARKS = re.compile(
    r"(?i)#.*|(remark|comment|note|description|source|info|bemerkung|anmerkung|kommentar|notiz|remarque|commentaire)(s|e|en)?"
)


def find_columns(table: Table, known: Names, required: list[str], faults: list[str]) -> dict[str, int]:
    """Known name → column. Unknown, doubled and missing columns add to `faults`; one of remarks is skipped."""
    columns: dict[str, int] = {}
    for k, written in enumerate(table.header):
        if (name := known.find(written)) is None:
            if REMARKS.fullmatch(written) or (not written and not any(is_figure(cells[k]) for cells in table.rows)):
                continue
            faults.append(
                f"{table.where(None, written or f'number {k + 1}')}: this name is not known. {known.hint(written)}"
            )
        elif name in columns:
            faults.append(f"{table.where(None, written)}: this column stands twice. Remove one.")
        else:
            columns[name] = k
    faults += [
        f"{table.where(None, name)}: this column is missing. Add it." for name in required if name not in columns
    ]
    return columns


def read_records(table: Table, record: type[R], faults: list[str]) -> dict[int, R]:
    """Row → record, for the rows without a fault."""
    fields = dict(zip(field_names(record), record.model_fields.values(), strict=True))
    required = [name for name, field in fields.items() if field.is_required()]
    columns = find_columns(table, Names(fields), required, faults)
    if not set(required) <= set(columns):
        return {}
    numeric = {name for name, field in fields.items() if {int, float} & set(members(field.annotation))}
    records = {}
    for row, cells in enumerate(table.rows):
        data: dict[str, object] = {}
        unread = set()
        for name, k in columns.items():
            try:
                value = table.number(row, k) if name in numeric else cells[k] or None
            except ValueError as error:
                faults.append(f"{table.where(row, name)}: {error}")
                unread.add(name)
                continue
            if value is not None:
                data[name] = value if name in numeric or fields[name].annotation is str else key(cells[k])
        try:
            records[row] = record.model_validate(data)
        except ValidationError as error:
            for location, text in explain(error, record):
                if location[0] not in unread:
                    faults.append(f"{table.where(row, str(location[0]))}: {text}")
    return records
