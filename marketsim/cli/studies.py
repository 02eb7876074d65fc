"""marketsim compare and marketsim sweep"""

from typing import Annotated

import typer

from marketsim.cli import console, options, status
from marketsim.cli.console import number, say


def compare(
    sources: Annotated[
        list[str], typer.Argument(metavar="CASE_OR_SCENARIO...", help="Case folders, scenario files or bundled names.")
    ],
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Only these models. Default: all.")] = None,
    days: options.Days = None,
    pcc_voltage: options.PccVoltage = None,
    line_limit: options.LineLimit = None,
    effort: options.Effort = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Put the network models on the same days, and say which are safe.

    \b
    Examples:
      marketsim compare six-node
      marketsim compare demo solar-summer --models lossless,auto
    """
    import marketsim
    from marketsim.studies.compare.verdict import remarks_by_model

    settings = options.settings_from(
        pcc_voltage=pcc_voltage, line_limit=line_limit, effort=effort, gap=gap, time_limit=time_limit
    )
    out = out or options.default_folder("compare", latest=resume)
    with console.resumable(out, options.this_command(out)):
        chosen = [name.strip() for name in models.split(",")] if models else None
        result = marketsim.compare(
            sources,
            out,
            models=chosen,
            days=days,
            settings=settings,
            workers=workers,
            scheduler=scheduler,
            force=force and not resume,
            progress=status.tell,
        )
        report = marketsim.write_report(out)
    console.show_notes(result.notes)
    for remark in remarks_by_model(result.days):
        console.warn(remark)
    if as_json:
        tables = {name: console.records(getattr(result, name)) for name in ("models", "days")}
        console.print_json(
            {
                "format": 1,
                "out": str(out),
                "report": str(report),
                "verdict": result.verdict,
                "notes": result.notes,
                **tables,
            }
        )
    else:
        forms = {
            "cost": ",.2f",
            "ac_cost": ",.2f",
            "losses_kwh": ",.1f",
            "max_voltage_error_pu": ".1e",
            "max_flow_error_kva": ",.1f",
        }
        forms |= {"violations": ".0f", "blocks": ".0f", "gap": ".1%", "seconds": ".1f"}
        header = [
            "source",
            "model",
            "safe",
            "cost",
            "cost in AC",
            "losses kWh",
            "V error",
            "kVA error",
            "violations",
            "blocks",
            "gap",
            "s",
        ]
        rows = [
            [
                row["source"],
                row["model"],
                "yes" if row["safe"] else "NO",
                *(number(row[k], form) for k, form in forms.items()),
            ]
            for row in result.models.to_dict("records")
        ]
        console.print_table(header, rows, left=3)
        say(f"\nReport: {report}\n")
        say("\n".join([*result.verdict[1:], result.verdict[0]]))
    raise typer.Exit(console.FAILED if (result.days.status == "failed").any() else 0)


def sweep(
    study: Annotated[str, typer.Argument(help="A study file, or the name of a bundled one.")],
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run a sensitivity study.

    \b
    Examples:
      marketsim sweep rebound-study
      marketsim sweep my-study.yaml --scheduler tcp://host:8786 --out runs/mine
    """
    import marketsim

    out = out or options.default_folder(study, latest=resume)
    with console.resumable(out, options.this_command(out)):
        result = marketsim.sweep(
            study, out, workers=workers, scheduler=scheduler, force=force and not resume, progress=status.tell
        )
        report = marketsim.write_report(out)
    console.show_notes(result.notes)
    if as_json:
        tables = {name: console.records(getattr(result, name)) for name in ("summary", "effects", "indices")}
        console.print_json(
            {
                "format": 1,
                "out": str(out),
                "report": str(report),
                "findings": result.findings,
                "notes": result.notes,
                **tables,
            }
        )
    else:
        say("\n".join([*result.findings, "", f"Report: {report}"]))
    unsolved = result.points.days_unsolved
    raise typer.Exit(console.FAILED if unsolved.isna().any() else console.INFEASIBLE if unsolved.any() else 0)
