"""Case folders as people save them, and the messages for those that are wrong."""

import csv
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from conftest import edit
from random_cases import random_case

from marketsim import InputError, read_case, write_case
from marketsim.inputs.documents import read_document
from marketsim.inputs.tables.table import read_table


def content(case):
    arrays = (case.schedule_kw, case.schedule_kvar, case.step_up_price, case.step_down_price)
    return (
        case.feeder.buses,
        case.feeder.lines,
        case.units,
        case.offers,
        [np.nan_to_num(a, nan=-9).tolist() for a in arrays],
    )


def header_changed(change):
    return lambda text: (change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]).encode()


SAVED_AS = {
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "German Excel": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "title and empty rows": lambda text: ("Export of 1.2.2024\n\n" + text.replace("\n", "\n,,\n", 2) + "\n\n").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "trailing separators": lambda text: text.replace("\n", ",,\n").encode(),
    "capitals": header_changed(str.upper),
    "spaces in headers": header_changed(lambda header: header.replace("_", " ").title()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_other_spellings_read_the_same(six_node, form):
    for table in six_node.glob("*.csv"):
        table.write_bytes(SAVED_AS[form](table.read_text()))
    assert content(read_case(six_node)) == content(read_case("six-node"))


def test_excel_tables_read_the_same(six_node):
    for table in six_node.glob("*.csv"):
        book = openpyxl.Workbook()
        for row in csv.reader(table.read_text().splitlines()):
            book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in row])
        book.save(table.with_suffix(".xlsx"))
        table.unlink()
    assert content(read_case(six_node)) == content(read_case("six-node"))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234.5", "−2"], [1234.5, -2]),
        (["1 234,5", "1E-3"], [1234.5, 0.001]),
    ],
)
def test_thousands_marks(tmp_path, cells, values):
    (file := tmp_path / "t.csv").write_text("a;b\n" + "".join(f"x;{cell}\n" for cell in cells), encoding="utf-8")
    assert read_table(file, ["a", "b"]).numbers(1, []).tolist() == values


def test_an_ambiguous_number_is_not_guessed(tmp_path):
    (file := tmp_path / "t.csv").write_text("a;b\nx;1.234\n")
    read_table(file, ["a", "b"]).numbers(1, faults := [])
    assert "row 2, column b: '1.234' could mean 1234 or 1.234" in faults[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("lines.csv", "n3,0.16", "n3,abc", r"lines.csv, row 3, column r_ohm: 'abc' is not a finite number"),
        ("lines.csv", "n3,0.16", "n3,-0.16", r"row 3, column r_ohm: .*greater than or equal to 0"),
        ("lines.csv", "n3,0.16", "n3,NaN", r"row 3, column r_ohm: 'NaN'"),
        ("lines.csv", "625,40", "625,inf", r"row 4, column limit_kva: 'inf'"),
        ("lines.csv", "l5,n5,n6", "l5,n5,n66", r"row 6, column to_bus: there is no bus 'n66'. Did you mean 'n6'"),
        ("lines.csv", "l5,n5,n6", "l5,n5,n2", r"lines.csv.*l2, l3, l4, l5 form a loop"),
        ("lines.csv", "limit_kva", "limit_kwa", r"row 1, column limit_kwa: .*Did you mean 'limit_kva'"),
        ("lines.csv", "l2,", "l1,", r"row 3, column line: 'l1' also stands in row 2"),
        ("buses.csv", "n6,0.4,0.9,1.1", "n6,0.4,0.9,1.1\nn7,0.4,0.9,1.1", r"No line connects n7"),
        ("buses.csv", "n2,0.4,0.9,1.1", "n2,0.4,1.1,0.9", r"row 3, column v_min_pu"),
        ("buses.csv", "n2,0.4", "n2,0,4", r"row 3: the row has 5 cells"),
        ("units.csv", "1.4,0.4", "0.3,0.4", r"units.csv, row 3, column down_price: 0.4 exceeds up_price"),
        ("units.csv", "i1,generator", "i1,generater", r"row 3, column kind: .*Did you mean 'generator'"),
        ("units.csv", "i1,generator", "i1,tso", r"row 3, column kind: this is a second tso"),
        ("offers.csv", "c1,d1,up,13,13", "c1,d1,up,13,2.5", r"offers.csv, row 2, column response_steps"),
        ("offers.csv", "c1,d1", "i1,d1", r"row 2, column aggregator: 'i1' is a generator"),
        ("schedule_kw.csv", "\n3,15", "\n2,15", r"row 4, column step: step 2 stands twice, and 3 is missing"),
        ("schedule_kw.csv", "\n3,15,10", "\n3,15,", r"row 4, column i1: the cell is empty"),
        ("schedule_kw.csv", "\n3,15,10", "\n3,15,-10", r"row 4, column i1: -10 kW is negative"),
        ("schedule_kw.csv", "\n3,15,10", "\n3,15,10000", r"row 4, column tso: the schedule is far out of balance"),
        (
            "case.yaml",
            "pcc_voltage",
            "pcc_votage",
            r"case.yaml, line 9, key clearing.pcc_votage: .*Did you mean 'pcc_voltage'",
        ),
        ("case.yaml", "format: 1", "format: 4", r"format 4 is newer"),
        ("case.yaml", "name: six-node", "name: a\nname: b", r"line 5: the key 'name' stands twice"),
        (
            "case.yaml",
            "name: six-node",
            "name: !!python/object/apply:os.getcwd []",
            r"line 4: the tag .* is not allowed",
        ),
    ],
)
def test_faults_say_where_and_what(six_node, file, old, new, message):
    edit(six_node / file, old, new)
    with pytest.raises(InputError, match=message) as error:
        read_case(six_node)
    assert len(error.value.faults) == 1


def test_a_tso_schedule_in_megawatts_is_caught(tmp_path):
    case = read_case("six-node")
    write_case(replace(case, schedule_kw=case.schedule_kw / np.where(case.is_kind("tso"), 1000, 1)), tmp_path)
    with pytest.raises(InputError, match="Are all columns in kW"):
        read_case(tmp_path)


def test_aliases_are_bounded(tmp_path):
    levels = "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12))
    (file := tmp_path / "big.yaml").write_text(f"a0: &a0 [x]\n{levels}")
    with pytest.raises(InputError, match="aliases"):
        read_document(file)


def test_a_written_case_reads_back_exactly_and_formulas_stay_text(tmp_path):
    case = random_case(0)
    units = (case.units[0].model_copy(update={"name": "=SUM(A1)"}), *case.units[1:])
    case.step_up_price[2, 0] = 0.1 + 0.2
    case = replace(case, units=units, step_down_price=case.step_down_price.copy())
    write_case(case, tmp_path)
    assert content(read_case(tmp_path)) == content(case)
    for table in tmp_path.glob("*.csv"):
        assert not [cell for row in csv.reader(table.read_text().splitlines()) for cell in row if cell.startswith("=")]


def test_code_pages(six_node):
    text = (six_node / "case.yaml").read_text("utf-8").partition("format")
    (six_node / "case.yaml").write_text("".join(text[1:]).replace("six-node", "Größe"), encoding="cp1252")
    assert read_case(six_node).name == "Größe"
    (six_node / "case.yaml").write_text("".join(text[1:]).replace("six-node", "Фидер"), encoding="cp1251")
    with pytest.raises(InputError, match=r"line 2: the encoding is neither"):
        read_case(six_node)
