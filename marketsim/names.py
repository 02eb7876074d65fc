"""Names and numbers as people type them."""

import re
import unicodedata
from collections.abc import Iterable

from marketsim.errors import suggest

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def key(name: str) -> str:
    """What is left of a name when letter case and the spelling of spaces and accents do not count."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFC", name).strip().casefold())


def split_camel_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


class Names:
    """Finds a name as written, or as the only one that differs from it just in case or spacing."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._loose: dict[str, str | None] = {}
        for name in self.names:
            self._loose[key(name)] = None if key(name) in self._loose else name

    def find(self, name: str) -> str | None:
        return name if name in self.names else self._loose.get(key(name))

    def hint(self, name: str) -> str:
        return suggest(name, self.names)


def as_number(value: object) -> object:
    """For places that take any value: there, text such as 0.50 or 1e-3 means the number."""
    return float(value) if isinstance(value, str) and NUMBER.fullmatch(value) and not value.isdigit() else value
