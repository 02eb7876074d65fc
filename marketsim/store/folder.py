"""The folder that a command writes: its manifest, its tables, and the guard against overwriting."""

import io
import json
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.errors import InputError, Notice, some
from marketsim.inputs.text import plain_text
from marketsim.store.files import write_csv, write_file

FORMAT = 1
PACKAGES = ("marketsim", "mesa", "pyomo", "pandapower", "highspy", "clarabel", "numba", "numpy", "scipy", "pandas")
DAY_TABLES = ("dispatch", "blocks", "voltages", "flows", "temperatures", "payments", "violations")
DATE = r"\d{4}-\d\d-\d\d"
OWN_FILES = re.compile(
    r"(days|points|summary|effects|indices|models|dispatch_kw|dispatch_kvar|voltage_pu|bus_prices)\.csv"
    r"|outcome\.json|checkpoint\.npz|report\.html|points/[0-9a-f]{16}\.json"
    rf"|({'|'.join(DAY_TABLES)})/({DATE}|case)\.parquet|cases/{DATE}/\w+\.(csv|yaml)"
    r"|figures/(feeder|calendar|regulation|blocks|line|voltage|temperatures|money"
    r"|models|indices|tornado|responses|heat_maps)\.(svg|pdf|png)"
)


def check_free(folder: Path, force: bool, advice: str = "") -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Choose a folder for the output.")
    content = [path.name for path in folder.iterdir() if not path.name.endswith(".part")] if folder.exists() else []
    if content and not force:
        raise InputError(
            f"{folder}: the folder already holds {some(sorted(content), 3)}. Choose another, {advice}or add --force."
        )


@dataclass(frozen=True)
class ResultFolder:
    path: Path

    @classmethod
    def start(
        cls,
        path: str | Path,
        kind: str,
        content: dict[str, Any],
        *,
        force: bool,
        resume: bool | None = None,
        may_change: tuple[str, ...] = (),
    ) -> "ResultFolder":
        """Claim a folder. To resume, `content["inputs"]` must be the same, but for the dotted keys in `may_change`.

        `force` removes marketsim's own results only.
        """
        folder = cls(Path(path))
        manifest = {"format": FORMAT, "kind": kind, **content, "versions": {name: version(name) for name in PACKAGES}}
        manifest = json.loads(json.dumps(manifest, default=str))
        if resume and (folder.path / "manifest.json").exists():
            folder._resume(manifest, may_change)
            return folder
        check_free(folder.path, force, "" if resume is None else "add --resume to go on with it, ")
        if (folder.path / "manifest.json").exists():
            folder._remove_results()
        folder.write_json("manifest", manifest)
        return folder

    def _resume(self, manifest: dict[str, Any], may_change: tuple[str, ...]) -> None:
        stored = self.manifest()
        then, now = ({k: each.get(k) for k in ("kind", "inputs")} for each in (stored, manifest))
        changes = _differences(then, now)
        if refused := [change for change in changes if not change.startswith(may_change)]:
            raise InputError(
                f"{self.path}: cannot resume, because this has changed since it began: {some(refused)}. "
                "Give the same files and flags as then, or start afresh in another folder."
            )
        if packages := _differences(stored.get("versions", {}), manifest["versions"]):
            warnings.warn(
                f"{self.path} began with another version of {some(packages)}, "
                "so the rest may differ from an unbroken run.",
                Notice,
                stacklevel=1,
            )
        if changes:  # the old tables go first, so that a crash cannot leave them under the new manifest
            self._remove_results(keep="points")
            self.write_json("manifest", stored | {"inputs": manifest["inputs"]})

    def _remove_results(self, keep: str | None = None) -> None:
        for path in [*self.path.glob("*"), *self.path.glob("*/*"), *self.path.glob("cases/*/*")]:
            if OWN_FILES.fullmatch((inside := path.relative_to(self.path)).as_posix()) and inside.parts[0] != keep:
                path.unlink()
                with suppress(OSError):  # it stays while it holds anything
                    path.parent.rmdir()

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = self.read_json("manifest")
            stored_format = manifest["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path}: there is no readable manifest.json, so these are not marketsim's results."
            ) from None
        if stored_format != FORMAT:
            raise InputError(
                f"{self.path}: these results have format {stored_format}, "
                "which is newer than this marketsim. Upgrade it."
            )
        return manifest

    def write_json(self, name: str, content: object) -> None:
        write_file(self.path / f"{name}.json", json.dumps(content, indent=1, ensure_ascii=False))

    def read_json(self, name: str) -> Any:
        return json.loads((self.path / f"{name}.json").read_text(encoding="utf-8"))

    def write_csv(self, name: str, table: pd.DataFrame) -> None:
        write_csv(
            self.path / f"{name}.csv",
            list(table.columns),
            table.astype(object).where(table.notna(), None).to_numpy().tolist(),
        )

    def read_csv(self, name: str) -> pd.DataFrame:
        if not (path := self.path / f"{name}.csv").exists():
            raise InputError(f"{self.path}: there is no {path.name} yet. Finish the work with --resume.")
        texts = dict.fromkeys(("date", "source", "case"), str)
        table = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""], float_precision="round_trip")
        return table.map(lambda cell: plain_text(cell) if isinstance(cell, str) else cell).rename(columns=plain_text)

    def write_day(self, day: str, tables: dict[str, pd.DataFrame]) -> None:
        """A table is a folder with a Parquet file for each day, which pandas reads as one."""
        for name, table in tables.items():
            content = io.BytesIO()
            table.to_parquet(content, index=False)
            write_file(self.path / name / f"{day}.parquet", content.getvalue())

    def read_days(self, name: str, days: list[str], columns: list[str] | None = None) -> pd.DataFrame:
        import pyarrow.parquet

        files = [self.path / name / f"{day}.parquet" for day in days]
        if missing := [file for file in files if not file.exists()]:
            raise InputError(f"{missing[0]}: this part of the results is missing.")
        return pyarrow.parquet.read_table(files, columns=columns, partitioning=None).to_pandas()


def _differences(old: Any, new: Any, path: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        keys = old | new
        return [change for key in keys for change in _differences(old.get(key), new.get(key), f"{path}.{key}")]
    return [] if old == new else [path.lstrip(".").removeprefix("inputs.")]
