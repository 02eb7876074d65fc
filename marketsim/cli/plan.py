"""marketsim plan"""

from typing import Annotated

import typer

from marketsim.cli import console, options
from marketsim.cli.console import number, say


def plan(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or the name of a bundled one.")],
    days: options.Days = None,
    grow: Annotated[str | None, typer.Option(metavar="fleets|solar", help="What grows. Default: the fleets.")] = None,
    effort: options.Effort = None,
    changes: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the hosting capacity, and weigh the market against reinforcement.

    \b
    Examples:
      marketsim plan demo
      marketsim plan solar-parks --grow solar --set plan.most_curtailed_kwh=5000
    """
    import marketsim
    from marketsim.inputs.loading import as_scenario

    flags = {key: value for key, value in (("days", days), ("plan.grow", grow), ("clearing.effort", effort)) if value}
    chosen = as_scenario(as_scenario(scenario, options.overrides_from(changes), "--set"), flags, "flag")
    out = out or options.default_folder("plan", latest=resume)
    with console.resumable(options.this_command(out)), console.progress("Planning") as tell:
        result = marketsim.plan(
            chosen, out, workers=workers, scheduler=scheduler, force=force and not resume, progress=tell
        )
        report = marketsim.write_report(out)
    console.show_notes([*result.notes, *filter(None, [result.reinforcement["remark"]] if as_json else [])])
    if as_json:
        console.print_json(result.to_dict() | {"out": str(out), "report": str(report)})
        return
    rows = [
        [
            f"{r.growth:.3g}",
            r.option,
            "yes" if r.passes else "no",
            r.borne_by,
            number(r.building_cost, ",.0f"),
            number(r.period_cost, ",.0f"),
            number(r.discomfort_kh, ",.1f"),
            number(r.uncharged_kwh, ",.0f"),
        ]
        for r in result.choice.itertuples()
    ]
    header = [
        "growth",
        "option",
        "passes",
        "borne by",
        "building a year",
        f"market in {result.about['days']} days",
        "comfort K·h",
        "uncharged kWh",
    ]
    console.print_table(header, rows, left=4)
    sources = "; ".join(dict.fromkeys(result.assumptions.source[:-2]))
    say(
        "\n".join(
            [
                f"Costs are in {result.about['currency']}. Unit costs: {sources}.",
                "",
                *result.findings,
                "",
                f"Report: {report}",
            ]
        )
    )
