"""Large objects print as a few lines, in a terminal and in a notebook."""

from collections.abc import Iterable
from html import escape


class Summarised:
    def in_short(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n  ".join(line if len(line) <= 240 else f"{line[:239]}…" for line in self.in_short())

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


def listed(words: Iterable[str]) -> str:
    """As in a sentence: a, b and c."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def count(number: float, noun: str) -> str:
    plural = "" if round(number) == 1 else "es" if noun.endswith("s") else "s"
    return f"{number:,.0f} {noun}{plural}"
