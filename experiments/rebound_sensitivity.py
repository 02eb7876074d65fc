"""Which rebound parameters decide the value of demand response? Morris ranks them, and curves give the direction."""

import pandas as pd
from common import WORK, keep_figure, save, save_figure, write_study

import marketsim
from marketsim.report import style
from marketsim.studies.sweep import Sweep

DAYS = {"winter": ("demo", "2024-01-04"), "solar": ("solar-parks", "2024-06-05")}
RANGES = {
    "comfort_band_scale": {"min": 0.5, "max": 1.5},
    "time_constant_scale": {"min": 0.5, "max": 2.0},
    "power_ratio": {"min": 0.25, "max": 1.75},
    "payback_ratio": {"min": 0.7, "max": 1.3},
    "recovery_minutes": {"min": 0, "max": 180},
    "offers_per_aggregator": {"min": 2, "max": 8, "whole": True},
    "fleet_size_scale": {"min": 0.85, "max": 1.15},
    "price_spread_scale": {"min": 0.5, "max": 3.5},
}
DURATION = {"duration_minutes": {"min": 60, "max": 240}}  # it overrides the power ratio, so it is only varied alone


def sweep(season: str, ranges: dict, **design: object) -> Sweep:
    name, (scenario, date) = f"rebound-{season}-{design['design']}", DAYS[season]
    parameters = {f"rebound.{key}": span | {"levels": 4} for key, span in ranges.items()}
    file = write_study(name, scenario=scenario, set={"start": date, "days": 1}, parameters=parameters, **design)
    found = marketsim.sweep(file, WORK / name, force=True)
    print(name, *found.findings, sep="\n  ", flush=True)
    return found


def rank(season: str) -> pd.DataFrame:
    found = sweep(season, RANGES, design="morris", samples=20, seeds=[1, 2])
    means = {"mean_dr_value": found.points.dr_value.mean(), "gap_cost": found.points.gap_cost.mean()}
    return found.indices.sort_values("mu_star", ascending=False).assign(**means)


def trace(season: str) -> pd.DataFrame:
    """Also the cost without blocks, since the size of the fleets changes the congestion itself."""
    found = sweep(season, RANGES | DURATION, design="one-at-a-time", seeds=[1, 2, 3, 4])
    keep_figure(WORK / f"rebound-{season}-one-at-a-time", "responses", f"rebound_curves_{season}")
    without = (found.points.dr_value + found.points.congestion_cost).groupby(found.points.point).mean()
    changed = found.summary.filter(like="rebound.")
    labels = {"parameter": changed.notna().idxmax(axis=1).where(changed.notna().any(axis=1), "unchanged")}
    table = pd.DataFrame(labels).assign(value=changed.max(axis=1), cost_without_blocks=without)
    return table.join(found.summary.drop(columns=["point", *changed]).rename(columns={"mean": "dr_value"}))


def draw_ranks(indices: pd.DataFrame) -> None:
    figure, axes = style.new_figure(3.9, 1, len(DAYS))
    for ax, season in zip(axes, DAYS, strict=True):
        rows = indices[indices.season == season][::-1]
        names = rows.parameter.str.removeprefix("rebound.")
        ax.barh(names, rows.mu_star, 0.6, xerr=rows.mu_star_ci95, color=style.BLUE, label="μ*, with its 95 % interval")
        ax.axvline(rows.gap_cost.mean(), label="Solver's gap", **style.LIMIT)
        ax.set(xlabel="Mean absolute effect over the range (EUR)", xlim=(0, None))
        ax.set_title(f"{season.capitalize()}: blocks save {rows.mean_dr_value.mean():,.0f} EUR")
        ax.grid(False, axis="y")
    style.add_legend(figure)
    save_figure("rebound_sensitivity", figure)


def by_season(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["season"]).reset_index("season")


if __name__ == "__main__":
    save("rebound_sensitivity", indices := by_season({season: rank(season) for season in DAYS}))
    with style.house_style():
        draw_ranks(indices)
    save("rebound_curves", by_season({season: trace(season) for season in DAYS}))
