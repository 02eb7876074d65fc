"""What the results of earlier releases need in order to be read and resumed rightly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

EARLIER_BUNDLED: dict[str, dict[str, Any]] = {
    "88e3b2a5f53f6ee06ce23f071c7f8c38abae32feea505745b0060fa1c18d6edc": {"market.lookahead_hours": 0},
}
"""By the SHA-256 of a bundled scenario of release 0.1, which stored no copy: the changes that restore it."""
TIMES_THE_SIZE = "times the scenario's size"
CLASSES = ("<device ", "<strategy ", "<constraint ")
STATE_IN_FORMAT_1 = ("temperature_c", "on")
CORRECTED_RELEASES = ("0.1.", "0.2.")


def _release(manifest: dict[str, Any]) -> str:
    return str(manifest.get("versions", {}).get("marketsim", ""))


def with_present_classes(stored: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    """The stored inputs. Release 0.2 hashed a script's classes as text, so those hashes cannot be compared."""
    inputs = stored["inputs"]
    if not _release(stored).startswith("0.2.") or "files" not in inputs:
        return inputs
    classes = {name: mark for name, mark in present["inputs"]["files"].items() if name.startswith(CLASSES)}
    return inputs | {"files": {name: classes.get(name, mark) for name, mark in inputs["files"].items()}}


def lookahead_as_it_began(manifest: dict[str, Any]) -> float:
    """A bundled scenario may look ahead now that did not when its run began. Release 0.1 had no such key."""
    return manifest["inputs"].get("scenario", {}).get("market", {}).get("lookahead_hours", 0)


def holds_only_totals(result: dict[str, Any]) -> bool:
    """Of a sweep's run, release 0.1 stored no days, and its twin's totals within its own."""
    return "days" not in result


def plan_tables_of_release_2(tables: dict[str, pd.DataFrame], choice_columns: Sequence[str]) -> dict[str, pd.DataFrame]:
    """It had one placement, counted in multiples of the scenario's size, and knew neither a year nor losses."""
    factor = tables["hosting"].factor
    choice = tables["choice"].reindex(columns=choice_columns)
    return tables | {
        "hosting": tables["hosting"].assign(size=factor, lowest_size=factor, highest_size=factor),
        "choice": choice.assign(size=choice.growth, is_needed=True, yearly_cost=None, loss_change=0.0),
    }


def carried_state(state: dict[str, Any], plain: dict[str, Any], checkpoint_format: int) -> dict[str, Any]:
    """Format 1 had thermal fleets only, and kept their shift among the plain values. In 2, cars had no place."""
    if "shift_k" in plain:
        return state | {"shift_k": plain["shift_k"]}
    if checkpoint_format == 2 and "cars" in state:
        return state | {"cars": np.pad(state["cars"], ((0, 1), (0, 0)))}
    return state


def run_again_notes(manifest: dict[str, Any]) -> tuple[str, ...]:
    release = _release(manifest)
    if not release.startswith(CORRECTED_RELEASES):
        return ()
    return (
        f"These results come from marketsim {release}, wholly or in part, and should be run again in a new folder. "
        "That release had faults that can change them: in the growth of fleets, the last day, picked days, bids, "
        "margins and intervals.",
    )
