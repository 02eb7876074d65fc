"""The errors that users see."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. Each fault says where it is, what is wrong and how to mend it."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(condense(self.faults))


class SolverError(RuntimeError):
    """A solver gave no usable answer."""


class Notice(UserWarning):
    """The work goes on, but the user should know. The command shows these, and hides the warnings of libraries."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists some of them."""
    known = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word.casefold(), known, n=1):
        return f"Did you mean '{known[near[0]]}'?"
    return f"Choose from: {some(known.values(), 14)}." if known else "There are none to choose from."


def some(items: Iterable[object], most: int = 6) -> str:
    """The first few of `items`, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def condense(sentences: Iterable[str], most: int = 5) -> list[str]:
    """Of sentences that differ only in their numbers and quoted names, the first few and a count."""
    groups: dict[str, list[str]] = {}
    for sentence in sentences:
        groups.setdefault(re.sub(r"'[^']*'|[\d.,:+-]*\d", "", sentence), []).append(sentence)
    return [
        line
        for group in groups.values()
        for line in (
            group if len(group) <= most + 1 else [*group[:most], f"… and {len(group) - most:,} more like that."]
        )
    ]


def spans(numbers: Iterable[int]) -> str:
    """Whole numbers as ranges: 1, 2, 3 and 7 read '1-3, 7'."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
