"""The manual's examples run, its links lead somewhere, and its reference is current."""

import ast
import json
import re
import runpy
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
from conftest import ROOT

from marketsim import schema

EXAMPLE = re.compile(r"```(python|bash|yaml)\n(.*?)```", re.DOTALL)
PAGES = sorted((ROOT / "docs").glob("*.md"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.stem
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, namespace)
        else:
            for line in code.splitlines():
                if line.startswith("# prints: "):
                    assert line.removeprefix("# prints: ") in printed
                else:
                    assert (printed := cli(*shlex.split(line)[1:]).stdout)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs/walkthrough.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 4 and any(
        "can be hosted" in data.get("text/plain", "") for data in shown
    )
    assert any(data.get("text/plain", "").startswith("Planning █") for data in shown)


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "README.md", ROOT / "results/README.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_and_the_limits_are_current():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == made
    assert "| None |" not in made and all(line.endswith("|") for line in made.splitlines() if line.startswith("|"))
    stated = (ROOT / "docs/inputs.md").read_text("utf-8")
    assert all(
        f"{value:,}" in stated
        for name, value in vars(schema).items()
        if name.startswith("MAX_") and isinstance(value, int)
    )


def test_the_shipped_schemas_are_current():
    def keys_of(schema):
        records = {"": schema, **schema["$defs"]}
        return {
            (record, name): (key.get("description"), key.get("default") if "$ref" not in key else None)
            for record, content in records.items()
            for name, key in content.get("properties", {}).items()
        }

    for kind, record in runpy.run_path(str(ROOT / "docs/make_reference.py"))["FILES"].items():
        shipped = json.loads((ROOT / f"marketsim/schemas/{kind}.schema.json").read_text("utf-8"))
        assert keys_of(shipped) == keys_of(record.model_json_schema())


def test_the_experiments_import_what_exists():
    scripts = [ast.parse(script.read_text("utf-8")) for script in (ROOT / "experiments").glob("*.py")]
    imports = [node for script in scripts for node in script.body if isinstance(node, ast.ImportFrom)]
    ours = [node for node in imports if node.module.startswith("marketsim")]
    assert ours
    for node in ours:
        exec(ast.unparse(node), {})


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in (ROOT / "README.md").read_text("utf-8").splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci/run").read_text()
