"""Numbers that stand for a missing value."""

import re

from marketsim.inputs.tables.table import Table

USUAL_CODES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
MISSING = re.compile(r"(?i)missing|fehl|no.?data|fill.?value|manquant")
CODE = re.compile(r"(?<![\w.-])(-\d+(?:\.\d+)?|9{2,}(?:\.[09]+)?)(?![\d-]|\.\d| ?%)")
"""Negative, or all nines. Another number in such a line is more likely a count."""


def declared_codes(table: Table) -> list[float]:
    """By the lines around the table."""
    lines = (" ".join(cells) for cells in table.around)
    return [float(found[1]) for line in lines if MISSING.search(line) and (found := CODE.search(line))]
