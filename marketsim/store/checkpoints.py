"""The state of a run at midnight. Replacing this one file is what commits a day."""

import io
import json
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from marketsim.agents.aggregator import Carry
from marketsim.errors import InputError
from marketsim.market.settlement import Promise
from marketsim.store.folder import ResultFolder
from marketsim.store.migrations import STATE_IN_FORMAT_1, carried_state

FORMAT = 3
NAME = "checkpoint.npz"


@dataclass(frozen=True)
class Checkpoint:
    days: list[dict[str, Any]]
    """The rows of days.csv so far."""
    carries: list[Carry]


def write_checkpoint(folder: ResultFolder, checkpoint: Checkpoint) -> None:
    carries = checkpoint.carries
    plain = [
        {
            "busy_steps": c.busy_steps,
            "memory": c.memory,
            "state": list(c.state),
            "promise": bool(c.promise),
            "held_back": c.held_back,
        }
        for c in carries
    ]
    try:
        text = json.dumps({"format": FORMAT, "days": checkpoint.days, "aggregators": plain})
    except TypeError as error:
        raise InputError(f"A strategy's memory must hold plain numbers, text and lists: {error}.") from error
    arrays = {
        f"{name}_{k}": value
        for k, c in enumerate(carries)
        for name, value in (c.state | (vars(c.promise) if c.promise else {})).items()
    }
    content = io.BytesIO()
    np.savez(content, json=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    folder.write({NAME: content.getvalue()})


def read_checkpoint(folder: Path) -> Checkpoint | None:
    if not (folder / NAME).exists():
        return None
    try:
        with np.load(folder / NAME, allow_pickle=False) as stored:
            plain = json.loads(stored["json"].tobytes())
            if plain["format"] not in (1, 2, FORMAT):
                raise ValueError(f"it has format {plain['format']}")
            carries = [_carry(stored, k, one, plain["format"]) for k, one in enumerate(plain["aggregators"])]
    except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder / NAME}: the checkpoint cannot be read ({error}). Remove it to resume from the first day."
        ) from None
    return Checkpoint(plain["days"], carries)


def _carry(stored: Any, k: int, plain: dict[str, Any], version: int) -> Carry:
    state = {name: stored[f"{name}_{k}"] for name in plain.get("state", STATE_IN_FORMAT_1)}
    state = carried_state(state, plain, version)
    promise = Promise(*(stored[f"{part.name}_{k}"][()] for part in fields(Promise))) if plain.get("promise") else None
    return Carry(state, plain["busy_steps"], plain["memory"], promise, plain.get("held_back", False))
