"""marketsim offers and marketsim fit"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from marketsim.cli import console, options
from marketsim.cli.console import say
from marketsim.errors import InputError

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="That column's name, if its header does not tell.")]


def offers(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or the name of a bundled one.")] = "demo",
    aggregator: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose menu. Default: the first aggregator's.")
    ] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The day. Default: the scenario's first.")
    ] = None,
    hour: Annotated[float, typer.Option(min=0, max=23.9, help="Print and plot the blocks that can start then.")] = 16,
    changes: options.Set = None,
    out: options.Out = None,
    force: options.Force = False,
) -> None:
    """Derive a fleet's menu of blocks, plot it, and write it as offers.csv.

    \b
    Examples:
      marketsim offers demo
      marketsim offers demo --aggregator "water heaters" --date 2024-01-04 --hour 7
    """
    from marketsim.inputs.cases.case import offers_table, shapes_table
    from marketsim.report.style import house_style, render
    from marketsim.report.thermal import draw_menu
    from marketsim.runs.offers import fleet_menu
    from marketsim.store.csv_files import by_step, csv_text
    from marketsim.store.files import write_file
    from marketsim.store.lock import locked
    from marketsim.store.ownership import check_replaceable

    out = out or options.default_folder("offers")
    with locked(out), house_style():
        names = ("offers.csv", "shapes.csv", "baseline_kw.csv", "menu.svg")
        check_replaceable(out, names, (out / "baseline_kw.csv").exists(), force)
        menu = fleet_menu(scenario, aggregator, date.date() if date else None, hour, options.overrides_from(changes))
        shapes = shapes_table(menu.offers)
        contents = (
            csv_text(offers_table(menu.offers)),
            csv_text(shapes) if len(shapes) else None,
            csv_text(by_step([menu.aggregator], menu.baseline.power_kw[:, None])),
            render(draw_menu(menu), "svg") if menu.trials else None,
        )
        for name, content in zip(names, contents, strict=True):
            write_file(out / name, content) if content else (out / name).unlink(missing_ok=True)
    say(f"{menu.title} has {len(menu.offers)} offers. Here are {len(menu.trials)} that can start at {hour:g} h.")
    if menu.trials:
        rows = [
            [
                o.name,
                f"{o.response_kw:,.1f} kW x {o.response_steps}",
                f"{o.rebound_kw:,.1f} kW x {o.rebound_steps}",
                str(o.recovery_steps),
                f"{o.first_start}-{o.last_start}",
                f"{o.up_price:.3f} / {o.down_price:.3f}",
            ]
            for o in (block.offer for block, _ in menu.trials)
        ]
        console.print_table(["offer", "response", "rebound", "recovery", "starts", "up / down price"], rows)
        say(f"Lengths are in steps of {menu.step_minutes} minutes, prices in {menu.currency} per kWh.")
    say(f"\nWrote {', '.join(name for name in names if (out / name).exists())} to {out}")


def fit(
    measurements: Annotated[
        Path, typer.Argument(help="CSV or Excel with time, power, inside and ambient temperature, and perhaps sun.")
    ],
    power: Column = None,
    inside: Column = None,
    ambient: Column = None,
    sun: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of irradiance in W/m², or none.")
    ] = None,
    power_unit: Annotated[str | None, typer.Option(metavar="W|kW|MW", help="If the header does not tell.")] = None,
    temperature_unit: Annotated[str | None, typer.Option(metavar="C|F|K", help="If the headers do not tell.")] = None,
    time_unit: Annotated[str | None, typer.Option(metavar="s|min|h", help="Of a time that is a plain number.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of stamps that follow summer time.")] = None,
    stamps: Annotated[
        str | None, typer.Option(metavar="start|end", help="Whether a row's power follows its stamp, or led up to it.")
    ] = None,
    masses: Annotated[
        int | None, typer.Option(min=1, max=2, help="Thermal masses. Default: two if the data shows them.")
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Fit an RC model to measurements, for use as a fleet.

    \b
    Examples:
      marketsim fit house.csv
      marketsim fit log.xlsx --power P --power-unit W --inside Ti --ambient Ta
    """
    from marketsim.fleets.fit import fit_model
    from marketsim.inputs.series.measurements import Stated, read_measurements
    from marketsim.report.style import house_style, render
    from marketsim.report.thermal import draw_fit
    from marketsim.store.devices import SIGNATURE, write_device
    from marketsim.store.files import write_file
    from marketsim.store.lock import locked
    from marketsim.store.ownership import check_replaceable

    out = out or options.default_folder("fit")
    device = out / "device.yaml"
    with locked(out), house_style():
        fitted_before = device.exists() and device.read_bytes().startswith(SIGNATURE.encode())
        check_replaceable(out, (device.name, "fit.svg"), fitted_before, force, [measurements])
        columns = {"power": power, "inside": inside, "ambient": ambient, "sun": sun}
        stated = Stated(power_unit, temperature_unit, time_unit, timezone, stamps)
        data, notes = read_measurements(measurements, columns, stated)
        console.show_notes(notes)
        try:
            found = fit_model(data, masses)
        except InputError as error:
            raise InputError(f"{measurements}: {error}") from None
        write_device(device, found)
        write_file(out / "fit.svg", render(draw_fit(data, found), "svg"))
    parameters = found.device.model_dump()
    if as_json:
        figures = {
            name: getattr(found, name)
            for name in ("total_resistance_k_per_kw", "training_error_k", "held_out_error_k", "naive_error_k")
        }
        about = {"format": 1, "out": str(out), "device": found.device.name, "parameters": parameters}
        console.print_json(about | figures | {"notes": notes})
        return
    say(
        f"Model {found.device.name}, {'cooling' if found.device.cooling else 'heating'}, "
        f"total resistance {found.total_resistance_k_per_kw:.3g} K/kW"
    )
    for name, value in parameters.items():
        if name.endswith(("_per_k", "_per_kw")) and value < 1e6:
            say(f"  {name:30} {value:.3g}")
    say(
        f"Error of the free run (RMS): {found.training_error_k:.2f} K in training, "
        f"{found.held_out_error_k:.2f} K on the held-out last quarter"
    )
    say(f"A constant temperature would be off by {found.naive_error_k:.2f} K there.")
    say(
        f"\nWrote device.yaml and fit.svg to {out}. Edit its comfort band, then name it as an aggregator's device_file."
    )
