"""Which files in a folder are marketsim's. Only those are ever replaced or removed, and never one that is an input."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from marketsim.errors import InputError, some
from marketsim.store.lock import LOCK

JOURNAL = ".written"
"""Lists each file before it is written."""
_DAY = r"(dispatch|blocks|voltages|flows|temperatures|payments|violations)/{day}\.parquet"
_DATE = r"\d{4}-\d\d-\d\d"
_DAY_FIGURES = "feeder|regulation|blocks|line|voltage"
# For each kind of result: its files in a folder that has no journal, its figures, and what it has besides since.
FILES = {
    "run": (
        rf"days\.csv|checkpoint\.npz|{_DAY.format(day=_DATE)}"
        rf"|cases/{_DATE}/(case\.yaml|(buses|lines|units|offers|prices|schedule_kw|schedule_kvar)\.csv)",
        f"{_DAY_FIGURES}|calendar|temperatures|money",
        rf"(inputs|caps|phases)/{_DATE}\.parquet|cases/{_DATE}/((shapes|places|margins|taps)\.csv|network\.(dss|json))"
        r"|given/.*|figures/(caps|phases)\.svg",
    ),
    "clear": (
        rf"(days|dispatch_kw|dispatch_kvar|voltage_pu|bus_prices)\.csv|outcome\.json|{_DAY.format(day='case')}",
        f"{_DAY_FIGURES}|money",
        r"phases/case\.parquet|figures/phases\.svg",
    ),
    "compare": (r"(days|models)\.csv", "models", r"points/[0-9a-f]{16}\.json|figures/safety\.svg"),
    "sweep": (
        r"(points|summary|effects|indices)\.csv|outcome\.json|points/[0-9a-f]{16}\.json",
        "indices|tornado|responses|heat_maps",
        r"days\.csv|given/.*|twins/[0-9a-f]{16}\.json",
    ),
    "plan": (
        r"(hosting|upgrades|choice)\.csv|(outcome|reinforced)\.json|points/[0-9a-f]{16}\.json",
        "hosting|choice",
        r"given/.*|reinforced/.*|reinforced\.dss|background\.json|(remedies|placements|works|turning_points)\.csv"
        r"|figures/(works|period)\.svg",
    ),
}


def _matching(folder: Path, pattern: str) -> set[str]:
    paths = (path for depth in ("*", "*/*", "*/*/*") for path in folder.glob(depth))
    return {
        name for path in paths if re.fullmatch(pattern, name := path.relative_to(folder).as_posix()) and path.is_file()
    }


def _pattern(kind: str, formats: str) -> str:
    files, figures, _ = FILES[kind]
    return rf"{files}|manifest\.json|report\.html|figures/({figures})\.({formats})"


def own_files(folder: Path, kind: str | None) -> set[str]:
    """`kind` is that of the folder's manifest. Release 0.1 kept no journal."""
    if (folder / JOURNAL).exists():
        return set((folder / JOURNAL).read_text(encoding="utf-8", errors="replace").splitlines())
    return _matching(folder, _pattern(kind, "svg|pdf|png")) if kind in FILES else set()


def check_nothing_foreign(folder: Path, kind: str, own: Collection[str]) -> None:
    refuse_foreign(folder, _matching(folder, f"{_pattern(kind, 'svg')}|{FILES[kind][2]}") - set(own))


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    if names := sorted(names):
        raise InputError(
            f"{folder}: marketsim did not write {some(names, 3)}, and would replace it. Move it, or choose "
            "another folder."
        )


def check_no_input(folder: Path, doomed: Iterable[str], inputs: Iterable[Path]) -> None:
    given = {path.resolve() for path in inputs}
    for name in sorted(doomed):
        if (path := (folder / name).resolve()).exists() and (
            path in given or path.parent in given - {folder.resolve()}
        ):
            raise InputError(f"{folder / name} is an input of this command, and would be lost. Choose another --out.")


def check_free(folder: Path, force: bool, advice: str = "") -> None:
    content = [
        path.name for path in folder.iterdir() if not path.name.endswith((".part", JOURNAL)) and path.name != LOCK
    ]
    if content and not force:
        raise InputError(
            f"{folder}: the folder already holds {some(sorted(content), 3)}. Choose another, {advice}or add --force."
        )


def check_replaceable(
    folder: Path, names: Collection[str], are_its_own: bool, force: bool, inputs: Iterable[Path] = ()
) -> None:
    """For commands that write a few loose files: the command knows its own by a file that only it writes."""
    check_free(folder, force)
    check_no_input(folder, names, inputs)
    if not are_its_own:
        refuse_foreign(folder, (name for name in names if (folder / name).exists()))
