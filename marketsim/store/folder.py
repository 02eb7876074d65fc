"""The folder that a command writes: its manifest and its tables."""

import io
import json
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from marketsim.errors import InputError, Notice, some
from marketsim.inputs.tables.text import plain_text
from marketsim.store import ownership
from marketsim.store.csv_files import csv_text
from marketsim.store.files import write_file, writing
from marketsim.store.lock import locked
from marketsim.store.migrations import with_present_classes

FORMAT = 1
PACKAGES = ("marketsim", "mesa", "pyomo", "pandapower", "highspy", "clarabel", "numba", "numpy", "scipy", "pandas")
DAY_TABLES = ("dispatch", "blocks", "voltages", "flows", "temperatures", "payments", "violations")
PHYSICAL_TABLES = ("voltages", "flows", "phases")
"""Their values are close but seldom equal, so they pack best byte by byte."""
REMEDY = "Restore it from a copy, or run again in another folder."


@contextmanager
def claim(
    out: str | Path | None, kind: str, *, force: bool, resume: bool | None = None
) -> Iterator["ResultFolder | None"]:
    """Lock a folder, and refuse one that cannot take results of this kind. `resume` is None for kinds that cannot."""
    if out is None:
        yield None
        return
    with locked(Path(out)):
        folder = ResultFolder(Path(out))
        folder.kind = kind
        folder.resuming = bool(resume) and (folder.path / "manifest.json").exists()
        if not folder.resuming:
            ownership.check_free(folder.path, force, "" if resume is None else "add --resume to go on with it, ")
            ownership.check_nothing_foreign(folder.path, kind, folder.own)
        yield folder


class ResultFolder:
    kind: str
    resuming = False

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def own(self) -> set[str]:
        kind = None
        with suppress(InputError):
            kind = self.manifest()["kind"]
        return ownership.own_files(self.path, kind)

    def check_inputs(self, inputs: Iterable[Path]) -> None:
        ownership.check_no_input(self.path, () if self.resuming else self.own, inputs)

    def start(
        self,
        content: dict[str, Any],
        inputs: Iterable[Path],
        comparable: Callable[[Any], Any] = lambda inputs: inputs,
        may_change: tuple[str, ...] = (),
    ) -> None:
        """Replace earlier results, or go on with them.

        To go on, `comparable(content["inputs"])` must be the same, but for the dotted keys in `may_change`.
        """
        manifest = {
            "format": FORMAT,
            "kind": self.kind,
            **content,
            "versions": {name: version(name) for name in PACKAGES},
        }
        manifest = json.loads(json.dumps(manifest, default=str))
        if self.resuming:
            self._resume(manifest, comparable, may_change)
        else:
            self.check_inputs(inputs)
            self._remove_results()
            self.write_json("manifest", manifest)

    def _resume(self, manifest: dict[str, Any], comparable: Callable[[Any], Any], may_change: tuple[str, ...]) -> None:
        stored = self.manifest()
        try:
            same_kind = stored["kind"] == self.kind
            both = (with_present_classes(stored, manifest), manifest["inputs"]) if same_kind else ()
            changes = _differences(*map(comparable, both)) if same_kind else ["kind"]
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.path}: manifest.json does not say what these results began with. {REMEDY}"
            ) from None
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
            self._remove_results(keep=("points/", "twins/", "given/", "manifest.json"))
            self.write_json("manifest", stored | {"inputs": manifest["inputs"]})

    def _remove_results(self, keep: tuple[str, ...] = ()) -> None:
        """The manifest goes first, so that a crash leaves nothing that passes for whole."""
        self._write_journal()
        for name in sorted(self.own, key=lambda name: name != "manifest.json"):
            path = self.path / name
            if not name.startswith(keep) and path.parent.resolve().is_relative_to(self.path.resolve()):
                path.unlink(missing_ok=True)
                self.own.discard(name)
                for parent in list(Path(name).parents)[:-1]:
                    with suppress(OSError):  # it stays while it holds anything
                        (self.path / parent).rmdir()
        self._write_journal()

    def _write_journal(self) -> None:
        write_file(self.path / ownership.JOURNAL, "".join(f"{name}\n" for name in sorted(self.own)))

    def write(self, files: Mapping[str, str | bytes]) -> None:
        if new := [name for name in files if name not in self.own]:
            ownership.refuse_foreign(self.path, (name for name in new if (self.path / name).exists()))
            if not (self.path / ownership.JOURNAL).exists():
                self._write_journal()
            with writing(file := self.path / ownership.JOURNAL), file.open("a", encoding="utf-8") as journal:
                journal.writelines(f"{name}\n" for name in new)
            self.own.update(new)
        for name, content in files.items():
            write_file(self.path / name, content)

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = self.read_json("manifest", ("format", "kind"))
        except InputError:
            raise InputError(
                f"{self.path}: there is no readable manifest.json, so these are not marketsim's results."
            ) from None
        if manifest["format"] != FORMAT:
            raise InputError(
                f"{self.path}: these results have format {manifest['format']}, "
                "which is newer than this marketsim. Upgrade it."
            )
        return manifest

    def write_json(self, name: str, content: object) -> None:
        self.write({f"{name}.json": json.dumps(content, indent=1, ensure_ascii=False)})

    def read_json(self, name: str, keys: Collection[str] = ()) -> dict[str, Any]:
        with _naming_damage(path := self.path / f"{name}.json"):
            content = json.loads(path.read_text(encoding="utf-8"))
            if missing := [key for key in keys if key not in content.keys()]:  # noqa: SIM118 - a list has no keys
                raise ValueError(f"it lacks {some(missing)}")
        return content

    def write_csv(self, name: str, table: pd.DataFrame) -> None:
        self.write({f"{name}.csv": csv_text(table)})

    def read_csv(self, name: str, columns: Collection[str] = (), numbers: Collection[str] = ()) -> pd.DataFrame:
        if not (path := self.path / f"{name}.csv").exists():
            raise InputError(f"{path}: this part of the results is missing. Finish the work with --resume.")
        with _naming_damage(path):
            if not path.read_bytes().endswith(b"\n"):
                raise ValueError("its last row is cut off")
            texts = dict.fromkeys(("date", "source", "case"), str)
            table = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""], float_precision="round_trip")
            if missing := [column for column in (*columns, *numbers) if column not in table]:
                raise ValueError(f"it has no column {some(missing)}")
            table[list(numbers)].astype(float)
        return table.map(lambda cell: plain_text(cell) if isinstance(cell, str) else cell).rename(columns=plain_text)

    def write_day(self, day: str, tables: dict[str, pd.DataFrame]) -> None:
        """A table is a folder with a Parquet file for each day, which pandas reads as one."""
        with ThreadPoolExecutor(2) as pool:  # packing leaves Python's lock free
            contents = list(pool.map(_parquet, tables, tables.values()))
        self.write({f"{name}/{day}.parquet": content for name, content in zip(tables, contents, strict=True)})

    def read_days(self, name: str, days: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        """A column that an earlier release did not write is empty on its days."""
        import pyarrow.parquet

        parts = []
        for day in days:
            with _naming_damage(path := self.path / name / f"{day}.parquet"):
                parts.append(pyarrow.parquet.ParquetFile(path).read(columns, use_threads=False))
                if columns is None and "date" not in parts[-1].column_names:
                    raise ValueError("it holds another table")
        table = pyarrow.concat_tables(parts, promote_options="permissive").to_pandas()
        if zone := getattr(getattr(table.dtypes.get("time"), "tz", None), "zone", None):
            table["time"] = table.time.dt.tz_convert(ZoneInfo(zone))  # pyarrow takes pytz, whose summers end in 2037
        return table


def _parquet(name: str, table: pd.DataFrame) -> bytes:
    import pyarrow.parquet

    columns = pyarrow.Table.from_pandas(table, preserve_index=False, nthreads=1)
    numbers = [column.name for column in columns.schema if pyarrow.types.is_floating(column.type)]
    content = io.BytesIO()
    pyarrow.parquet.write_table(
        columns,
        content,
        compression="zstd",
        compression_level=5,
        use_dictionary=[column for column in columns.column_names if column not in numbers],
        use_byte_stream_split=numbers if name in PHYSICAL_TABLES else False,
    )
    return content.getvalue()


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    if not path.exists():
        raise InputError(f"{path}: this part of the results is missing. {REMEDY}")
    try:
        yield
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: this part of the results is damaged ({str(error).strip()[:120]}). {REMEDY}"
        ) from None


def _differences(old: Any, new: Any, path: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        return [change for key in old | new for change in _differences(old.get(key), new.get(key), f"{path}.{key}")]
    return [] if old == new else [path.lstrip(".")]
