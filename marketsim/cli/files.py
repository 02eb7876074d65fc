"""marketsim init, marketsim check and marketsim report"""

from pathlib import Path
from typing import Annotated

import typer

from marketsim.cli import console, options
from marketsim.cli.console import say
from marketsim.errors import InputError, condense, suggest


def init(
    name: Annotated[str, typer.Argument(help="A bundled example, such as demo, six-node or rebound-study.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
    force: options.Force = False,
) -> None:
    """Copy a bundled example to edit, with a JSON Schema for your editor.

    \b
    Example:
      marketsim init demo my-grid
    """
    from marketsim.inputs.bundled import SCHEMAS, examples, kind_of
    from marketsim.store.files import write_file
    from marketsim.store.lock import locked
    from marketsim.store.ownership import check_replaceable

    if name not in examples():
        raise InputError(f"There is no bundled example '{name}'. {suggest(name, examples())}")
    source = examples()[name]
    kind = kind_of(source)
    files: dict[str, str | bytes] = {table.name: table.read_bytes() for table in source.glob("*.csv")}
    text = (source / "case.yaml" if kind == "case" else source).read_text(encoding="utf-8")
    files[f"{kind}.yaml"] = f"# yaml-language-server: $schema={kind}.schema.json\n{text}"
    files[f"{kind}.schema.json"] = (SCHEMAS / f"{kind}.schema.json").read_bytes()
    with locked(folder):
        check_replaceable(folder, files, (folder / f"{kind}.schema.json").exists(), force)
        for file, content in files.items():
            write_file(folder / file, content)
    verb = {"case": "clear", "scenario": "run", "study": "sweep"}[kind]
    say(f"Wrote {folder / kind}.yaml. Edit it, then:\n  marketsim check {folder}\n  marketsim {verb} {folder}")


def check(path: Annotated[str, typer.Argument(help="A case, a scenario or a study.")]) -> None:
    """List every fault in an input, without solving anything.

    \b
    Examples:
      marketsim check my-case
      marketsim check my-grid/scenario.yaml
    """
    from marketsim.inputs.bundled import kind_of, locate
    from marketsim.summary import count

    try:
        say({"case": _check_case, "scenario": _check_scenario, "study": _check_study}[kind_of(locate(path))](path))
    except InputError as error:
        console.warn("\n".join([*condense(error.faults, 20), f"{count(len(error.faults), 'fault')}."]))
        raise typer.Exit(console.BAD_INPUT) from None


def _check_case(path: str) -> str:
    from marketsim.inputs.cases.case import read_case
    from marketsim.market.settings import check_settings

    case = read_case(path)
    check_settings(case.settings, case.feeder)
    case.check_shedding_price()
    return (
        f"{case.name}: no faults. {len(case.feeder.buses)} buses, {len(case.units)} units, "
        f"{len(case.offers)} offers, {case.steps} steps."
    )


def _check_scenario(path: str) -> str:
    from marketsim.inputs.loading import load_scenario
    from marketsim.scenario.homes import describe_devices
    from marketsim.summary import count

    loaded = load_scenario(path)
    setup = loaded.setup
    outdoor_c, price = (
        [value for day in setup.days for value in getattr(day, name)] for name in ("outdoor_c", "price")
    )
    return "\n".join(
        [
            f"{setup.name}: no faults. {len(setup.feeder.buses)} buses, {len(setup.loads)} loads, "
            f"{len(setup.generators)} generators, "
            f"{count(len({fleet.owner for fleet in setup.fleets}), 'aggregator')} with "
            f"{count(sum(fleet.devices for fleet in setup.fleets), 'device')}.",
            f"{setup.days[0].date} to {setup.days[-1].date}, {len(price)} steps: "
            f"{min(outdoor_c):.1f} to {max(outdoor_c):.1f} °C, "
            f"prices from {min(price):.5g} to {max(price):.5g}, "
            f"on average {sum(price) / len(price):.5g} {setup.currency}/kWh.",
            f"The loads peak at {max(day.total_kw(setup.loads).max() for day in setup.days):,.1f} kW without "
            "the fleets, "
            f"and generation at {max(day.total_kw(setup.generators).max() for day in setup.days):,.1f} kW.",
            *describe_devices(setup),
            *(f"Read {reading}" for reading in condense(loaded.readings, 12)),
            *(f"Note: {note}" for note in condense(loaded.notes)),
        ]
    )


def _check_study(path: str) -> str:
    from marketsim.studies.sweep.points import Points

    prepared = Points(path)
    counts = f"{len(prepared.points)} points, {len(prepared.points) * len(prepared.study.seeds)} runs"
    return "\n".join(
        [f"{prepared.study.name}: no faults. {counts}.", *(f"Note: {note}" for note in condense(prepared.notes))]
    )


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of run, clear, compare, sweep or plan.")],
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The day to show. Default: the worst.")] = None,
    figure_format: Annotated[
        str, typer.Option("--format", metavar="svg|pdf|png", help="How to save the figures.")
    ] = "svg",
) -> None:
    """Draw the report again.

    \b
    Example:
      marketsim report runs/demo --date 2024-01-05 --format pdf
    """
    import marketsim

    say(f"Report: {marketsim.write_report(folder, date=date, figure_format=figure_format)}")
