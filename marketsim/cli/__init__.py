"""The command line. Commands import their work only when they run, so that --help answers at once."""

import gc
import io
import sys
from collections.abc import Callable

import typer

from marketsim.cli import clear, files, plan, run, studies, thermal
from marketsim.cli.console import guarded

app = typer.Typer(
    help="Simulate flexibility markets in distribution grids.",
    epilog="Examples:\n\n\b\n  marketsim run demo\n  marketsim clear six-node\n  marketsim init demo my-study\n\n"
    "Exit codes: 0 done, 2 bad input or usage, 3 no feasible dispatch, 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: dict[Callable[..., None], str] = {
    run.run: "Simulating",
    clear.clear: "Clearing",
    studies.compare: "Comparing",
    studies.sweep: "Sweeping",
    plan.plan: "Planning",
    thermal.offers: "Deriving the offers",
    thermal.fit: "Fitting",
    files.init: "Copying",
    files.check: "Checking",
    files.report: "Drawing the report",
}
"""Each with what it says while it works."""
for command, doing in COMMANDS.items():
    app.command()(guarded(command, doing))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"marketsim {version('marketsim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal can show every name
    gc.set_threshold(50_000)  # imports make many objects and next to no garbage
    try:
        app(prog_name="marketsim")
    finally:
        gc.freeze()  # spares the exit a last search through all of them
