"""Named tasks whose results are kept as they finish, so that a stopped study goes on where it was."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from typing import Any

from marketsim.store.folder import ResultFolder
from marketsim.studies.cluster.workers import Runner, Task, open_cluster


def identity(*parts: Any) -> str:
    return sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _place(name: str) -> str:
    return name if "/" in name else f"points/{name}"


class Tasks:
    """The cluster starts when the first task is missing. A task that failed is not kept, so resuming tries it again."""

    def __init__(self, folder: ResultFolder | None, start: Callable[[], Runner]) -> None:
        self.folder, self._start = folder, start
        self.results: dict[str, Any] = {}
        self._runner: Runner | None = None

    def is_done(self, name: str) -> bool:
        if name not in self.results and self.folder and (self.folder.path / f"{_place(name)}.json").exists():
            self.results[name] = self.folder.read_json(_place(name))
        return name in self.results

    def keep(self, name: str, result: Any) -> None:
        self.results[name] = result
        if self.folder and not isinstance(result, Exception):
            self.folder.write_json(_place(name), result)

    def run(self, tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[Any, Any]]:
        self._runner = self._runner or self._start()
        return self._runner(tasks)

    def finish(self, names: Iterable[str], make: Callable[[str], Task], tell: Callable[[int, int], None]) -> None:
        names = list(dict.fromkeys(names))
        missing = [name for name in names if not self.is_done(name)]
        tell(done := len(names) - len(missing), len(names))
        for name, result in self.run((name, make(name)) for name in missing) if missing else ():
            self.keep(name, result)
            tell(done := done + 1, len(names))


@contextmanager
def open_tasks(folder: ResultFolder | None, workers: int | None, scheduler: str | None) -> Iterator[Tasks]:
    with ExitStack() as stack:
        yield Tasks(folder, lambda: stack.enter_context(open_cluster(workers, scheduler)))
