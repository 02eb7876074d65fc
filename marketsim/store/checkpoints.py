"""The state of a run at midnight. Replacing this one file is what commits a day."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from marketsim.agents.aggregator import Carry
from marketsim.errors import InputError
from marketsim.fleets.fleet import FleetState
from marketsim.store.folder import ResultFolder

FORMAT = 1
NAME = "checkpoint.npz"


@dataclass(frozen=True)
class Checkpoint:
    days: list[dict[str, Any]]
    """The rows of days.csv so far."""
    carries: list[Carry]


def write_checkpoint(folder: ResultFolder, checkpoint: Checkpoint) -> None:
    carries = checkpoint.carries
    plain = [{"shift_k": c.state.shift_k, "busy_steps": c.busy_steps, "memory": c.memory} for c in carries]
    try:
        text = json.dumps({"format": FORMAT, "days": checkpoint.days, "aggregators": plain})
    except TypeError as error:
        raise InputError(f"A strategy's memory must hold plain numbers, text and lists: {error}.") from error
    arrays: dict[str, Any] = {
        f"{name}_{k}": getattr(c.state, name) for k, c in enumerate(carries) for name in ("temperature_c", "on")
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
            if plain["format"] != FORMAT:
                raise ValueError(f"it has format {plain['format']}")
            carries = [
                Carry(
                    FleetState(stored[f"temperature_c_{k}"], stored[f"on_{k}"], one["shift_k"]),
                    one["busy_steps"],
                    one["memory"],
                )
                for k, one in enumerate(plain["aggregators"])
            ]
    except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder / NAME}: the checkpoint cannot be read ({error}). Remove it to resume from the first day."
        ) from None
    return Checkpoint(plain["days"], carries)
