"""A file that a scenario names: on disk, or attached to it in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

PICKLED = "# Python kept no source of this, so it is pickled, and needs the same Python version. Fingerprint: "
"""The first line. It stands for the whole file, since a pickled class differs from process to process."""


@dataclass(frozen=True, eq=False)
class Attachment:
    name: str
    suffix: str
    data: bytes = field(repr=False)
    original: Any = None
    """The class or function, while we are in the process that defined it."""

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[type, tuple[str, str, bytes]]:
        return Attachment, (self.name, self.suffix, self.data)


File = Path | Attachment
