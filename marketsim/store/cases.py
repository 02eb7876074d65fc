"""Write a case folder."""

from pathlib import Path

import yaml

from marketsim.inputs.cases import RARE_TABLES, TABLES, case_header, case_table
from marketsim.market.case import Case
from marketsim.store.files import csv_text, write_file


def case_files(case: Case) -> dict[str, str]:
    tables = {name: case_table(case, name) for name in TABLES}
    files = {f"{name}.csv": csv_text(table) for name, table in tables.items() if len(table) or name not in RARE_TABLES}
    return {"case.yaml": yaml.safe_dump(case_header(case), sort_keys=False, allow_unicode=True), **files}


def write_case(case: Case, folder: str | Path) -> None:
    """Write a case so that `read_case` gives the same numbers back, bit for bit."""
    files = case_files(case)
    for name in RARE_TABLES:
        if (Path(folder) / f"{name}.csv").exists():  # another case's rows must not stay
            files[f"{name}.csv"] = csv_text(case_table(case, name))
    for name, text in files.items():
        write_file(Path(folder) / name, text)
