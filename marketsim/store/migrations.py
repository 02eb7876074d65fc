"""What the results of earlier releases need in order to be read and resumed rightly."""

from typing import Any

EARLIER_BUNDLED: dict[str, dict[str, Any]] = {
    "88e3b2a5f53f6ee06ce23f071c7f8c38abae32feea505745b0060fa1c18d6edc": {"market.lookahead_hours": 0},
}
"""By the SHA-256 of a bundled scenario of release 0.1, which stored no copy: the changes that restore it."""
CLASSES = ("<device ", "<strategy ", "<constraint ")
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


def run_again_notes(manifest: dict[str, Any]) -> tuple[str, ...]:
    release = _release(manifest)
    if not release.startswith(CORRECTED_RELEASES):
        return ()
    return (
        f"These results come from marketsim {release}, wholly or in part, and should be run again in a new folder. "
        "That release had faults that can change them: in the growth of fleets, the last day, picked days, bids, "
        "margins and intervals.",
    )
