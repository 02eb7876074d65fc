"""Write a case folder."""

from pathlib import Path

import yaml

from marketsim.errors import InputError
from marketsim.inputs.cases.case import RARE_TABLES, TABLES, case_header, case_table
from marketsim.inputs.grids.feeders import NETWORK_FILES
from marketsim.market.case import CaseData
from marketsim.store.csv_files import csv_text
from marketsim.store.files import write_file


def case_files(case: CaseData) -> dict[str, str]:
    tables = {name: case_table(case, name) for name in TABLES}
    files = {f"{name}.csv": csv_text(table) for name, table in tables.items() if len(table) or name not in RARE_TABLES}
    if (phases := case.feeder.phases) and phases.description:
        files[NETWORK_FILES[phases.description.tool]] = phases.description.text
    return {"case.yaml": yaml.safe_dump(case_header(case), sort_keys=False, allow_unicode=True), **files}


def write_case(case: CaseData, folder: str | Path) -> None:
    """Write a case so that `read_case` gives the same numbers back, bit for bit."""
    files = case_files(case)
    for name in RARE_TABLES:
        if (Path(folder) / f"{name}.csv").exists():  # another case's rows must not stay
            files[f"{name}.csv"] = csv_text(case_table(case, name))
    if others := [name for name in NETWORK_FILES.values() if name not in files and (Path(folder) / name).exists()]:
        raise InputError(f"{folder}: {others[0]} belongs to another case. Remove it, or choose another folder.")
    for name, text in files.items():
        write_file(Path(folder) / name, text)
