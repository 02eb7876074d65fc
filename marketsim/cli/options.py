"""Flags that several commands share."""

import shlex
import sys
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from marketsim.errors import InputError

if TYPE_CHECKING:
    from marketsim.market.settings import Settings

Out = Annotated[Path | None, Option(metavar="DIR", help="Folder for the results. Default: a new one under runs/.")]
Force = Annotated[bool, Option("--force", help="Write into a folder that is not empty, replacing earlier results.")]
Resume = Annotated[
    bool, Option("--resume", help="Go on in the latest folder under runs/. With --out, that is automatic.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Days = Annotated[int | None, Option(min=1, help="Number of days, instead of the scenario's.")]
WorstWeek = Annotated[
    bool, Option("--worst-week", help="Take the year's hardest seven days, or --days, instead of the scenario's dates.")
]
Model = Annotated[
    str | None, Option(metavar="NAME", help="auto, lossless, loss-cuts, socp, socp-sufficient or three-phase.")
]
PccVoltage = Annotated[str | None, Option(metavar="PU|free", help="Voltage at the point of common coupling.")]
LineLimit = Annotated[str | None, Option(metavar="RULE", help="What limit_kva bounds: apparent, active or current.")]
Effort = Annotated[str | None, Option(metavar="LEVEL", help="How hard to search: quick, normal or thorough.")]
Constraints = Annotated[
    Path | None, Option(metavar="FILE", help="Python file whose add_constraints(model) extends the Pyomo model.")
]
Gap = Annotated[float | None, Option(help="Stop the search this close to the lower bound: 0.05 is 5 %.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop each day's search then, with its best dispatch.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario's value, such as market.design=no-dr."),
]
Workers = Annotated[
    int | None, Option(min=0, help="Local Dask workers. Default: one for each core; 0 runs without Dask.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Your own Dask scheduler, such as tcp://host:8786.")]


def settings_from(**flags: Any) -> "Settings":
    from marketsim.market.settings import Settings
    from marketsim.validation import validate

    given = {name: value for name, value in flags.items() if value is not None}
    return validate(Settings, given, lambda at: "--" + str(at[0]).replace("_", "-"))


def overrides_from(pairs: list[str] | None) -> dict[str, Any]:
    from marketsim.inputs.documents import parse_document

    overrides = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key:
            raise InputError(f"--set {pair}: write it as KEY=VALUE, such as market.design=no-dr.")
        overrides[key.strip()] = parse_document(Path(f"--set {key}"), f"value: {value}").data.get("value")
    return overrides


def default_folder(source: str, *, latest: bool = False) -> Path:
    """runs/NAME, or runs/NAME-2 and so on, so that nothing is overwritten. `latest` is the last that exists."""
    path = Path(source)
    name = path.resolve().parent.name if path.stem in ("scenario", "study", "case") else path.resolve().stem
    folders = (Path("runs") / (name if k == 1 else f"{name}-{k}") for k in count(1))
    previous = None
    for folder in folders:
        if not folder.exists():
            break
        previous = folder
    return previous if latest and previous else folder


def this_command(out: Path, *more: str) -> str:
    """The command line that goes on with this work."""
    words = [word for word in sys.argv[1:] if word not in ("--force", *more)]
    named = any(word.startswith("--out") for word in words)
    return shlex.join(["marketsim", *words, *(() if named else ("--out", str(out))), *more])
