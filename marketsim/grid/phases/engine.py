"""OpenDSS in a context of its own, which opens nothing and leaves the working folder alone."""

import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

from marketsim.errors import InputError

PERMISSIONS = ("AllowChangeDir", "AllowEditor", "AllowForms", "AllowDOScmd")
CONDUCTORS = {1: "a", 2: "b", 3: "c", 4: "n"}
CONSTANT_POWER = "model=1 vminpu=0.01 vlowpu=0.001 vmaxpu=10"
"""By default, a load turns into an impedance below 0.95 p.u."""
_ONE_AT_A_TIME = threading.RLock()


class Command(NamedTuple):
    text: str
    where: str = ""
    """Its file and line."""


@contextmanager
def restrained() -> Iterator[Any]:
    """The permissions hold for the whole process, so the user's own are put back afterwards."""
    if find_spec("opendssdirect") is None:
        raise InputError("OpenDSS files need the extra opendss. Run: pip install OpenDSSDirect.py")
    from opendssdirect import dss

    with _ONE_AT_A_TIME:
        before = {name: getattr(dss.Basic, name)() for name in PERMISSIONS}
        for name in PERMISSIONS:
            getattr(dss.Basic, name)(False)
        try:
            yield dss
        finally:
            for name, allowed in before.items():
                if allowed:
                    getattr(dss.Basic, name)(allowed)


def command_names() -> list[str]:
    """In the order in which OpenDSS tries them for an abbreviation."""
    with restrained() as dss:
        return [dss.Executive.Command(k + 1).casefold() for k in range(dss.Executive.NumCommands())]


def build(commands: Iterable[Command]) -> Any:
    """A new engine that has run these commands. Whatever one still writes goes to a folder that is then removed."""
    with restrained() as dss, tempfile.TemporaryDirectory() as scratch:
        engine = dss.NewContext()
        engine.Basic.DataPath(scratch)
        for command in commands:
            try:
                engine.Text.Command(command.text)
            except dss.DSSException as error:
                problem = " ".join(str(error.args[-1]).split())[:300].rstrip(".")
                raise InputError(f"{command.where}: OpenDSS says: {problem}. Mend that line.") from None
        return engine


def conductor(node: int) -> str:
    return CONDUCTORS.get(node, f"node {node}")


def node_voltages(engine: Any) -> dict[tuple[str, str], complex]:
    """In volts, of the latest solution."""
    volts = engine.Circuit.YNodeVArray()
    named = (name.casefold().rpartition(".") for name in engine.Circuit.YNodeOrder())
    return {(bus, conductor(int(node))): complex(*volts[2 * k : 2 * k + 2]) for k, (bus, _, node) in enumerate(named)}


def bases_kv(engine: Any) -> dict[str, float]:
    """Each bus's base from phase to earth; 0 where it has none."""
    bases = {}
    for k, name in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(k)
        bases[name.casefold()] = engine.Bus.kVBase()
    return bases


def solve(engine: Any, *, with_controls: bool = False) -> bool:
    """One snapshot from a fresh start, so that earlier solutions leave no trace. Returns whether it converged."""
    controls = "static" if with_controls else "off"
    with restrained() as dss:
        try:
            engine.Text.Command(f"set mode=snapshot controlmode={controls} tolerance=1e-10 maxiterations=300")
            engine.Solution.Solve()
        except dss.DSSException:
            return False
    return bool(engine.Solution.Converged())
