"""What users see: results on stdout, progress and messages on stderr, and never a traceback."""

import functools
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from marketsim.cli import status
from marketsim.errors import InputError, Notice, SolverError, condense

if TYPE_CHECKING:
    import pandas as pd

FAILED, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130
MOST_FAULTS = 30
SAVED_WORK = ("checkpoint.npz", "points/*.json", "twins/*.json")


def say(text: str = "") -> None:
    status.end()
    typer.echo(text)


def warn(text: str) -> None:
    status.warn(text)


def show_notes(notes: Iterable[str]) -> None:
    for note in condense(notes):
        warn(f"Note: {note}")


def print_json(content: object) -> None:
    say(json.dumps(content, indent=1))


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """A table's rows for JSON, with null for what is missing."""
    return json.loads(table.to_json(orient="records", double_precision=15))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are text, the others numbers. Lines are never wrapped or cut."""
    status.end()
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for k, line in enumerate(lines):
        text = "  ".join(
            cell.ljust(w) if c < left else cell.rjust(w) for c, (cell, w) in enumerate(zip(line, widths, strict=True))
        )
        typer.secho(text.rstrip(), bold=k == 0)


def number(value: float | None, form: str = ",.2f") -> str:
    return "-" if value is None or value != value else format(value, form)


@contextmanager
def resumable(out: Path, how: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        if any(next(out.glob(pattern), None) for pattern in SAVED_WORK):
            error.add_note(f"What was finished is saved. To go on, run: {how}")
        else:
            error.add_note("Nothing was finished yet, so nothing is saved.")
        raise


def guarded(command: Callable[..., None], doing: str) -> Callable[..., None]:
    """Turn errors into messages and exit codes. MARKETSIM_DEBUG=1 lets tracebacks and library warnings through."""

    work = status.shown(doing)(command)

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        if os.environ.get("MARKETSIM_DEBUG"):
            return work(**arguments)
        logging.disable(logging.CRITICAL)
        warnings.showwarning = _show_notices
        try:
            return work(**arguments)
        except typer.Exit:
            raise
        except (Exception, KeyboardInterrupt) as error:
            code, lines = _explain(error)
            warn("\n".join([*lines, *getattr(error, "__notes__", ())]))
            raise typer.Exit(code) from None

    return run


def _show_notices(message: Warning | str, *_: object, **__: object) -> None:
    if isinstance(message, Notice):
        warn(f"Note: {message}")


def _explain(error: BaseException) -> tuple[int, list[str]]:
    if isinstance(error, InputError):
        faults = condense(error.faults)
        more = len(faults) - MOST_FAULTS
        return BAD_INPUT, [f"Error: {fault}" for fault in faults[:MOST_FAULTS]] + [
            f"… and {more} more; `marketsim check` lists all."
        ] * (more > 0)
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, ["Stopped."]
    if isinstance(error, OSError) and error.filename:
        return FAILED, [f"Error: {error.filename}: {error.strerror}. Check the free space and the permissions there."]
    if isinstance(error, SolverError | OSError):
        return FAILED, [f"Error: {error}"]
    return FAILED, [f"Unexpected error: {type(error).__name__}: {error}", "Set MARKETSIM_DEBUG=1 to see where."]
