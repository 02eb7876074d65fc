"""The bundled examples: `scenarios/` in a checkout, and its copy inside the wheel."""

from pathlib import Path

from marketsim.errors import InputError, suggest
from marketsim.inputs.documents import read_document

_PACKAGE = Path(__file__).parents[1]
HOME = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
SCHEMAS = _PACKAGE / "schemas"
"""Written by docs/make_reference.py. To make one on the spot would import all that a scenario can name."""


def examples() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted(HOME.iterdir()) if path.suffix == ".yaml" or (path / "case.yaml").exists()
    }


def locate(name: str | Path) -> Path:
    """A user's file or case, the scenario or study in a folder or in stored results, or else a bundled example."""
    path = Path(name)
    if path.is_file() or (path / "case.yaml").exists():
        return path
    for inside in (
        path / "scenario.yaml",
        path / "study.yaml",
        path / "given/study.yaml",
        path / "given/scenario.yaml",
    ):
        if inside.exists():
            return inside
    if str(name) in examples():
        return examples()[str(name)]
    if path.is_dir():
        raise InputError(f"{path}: this folder has no case.yaml, scenario.yaml or study.yaml.")
    raise InputError(f"{path}: there is no such file, folder or bundled example. {suggest(path.stem, examples())}")


def is_case(path: Path) -> bool:
    return path.is_dir() or path.name == "case.yaml"


def kind_of(path: Path) -> str:
    """case, study or scenario."""
    if is_case(path):
        return "case"
    keys = read_document(path).data
    return "study" if "grid" not in keys and keys.keys() & {"parameters", "scenario", "case"} else "scenario"
