"""Bring a pandapower network into the few element kinds that a feeder has, without changing its power flow."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some
from marketsim.grid.tap_changers import with_bands_as_columns

MODEL_OPTIONS = (
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
)
"""Saved options that change the network. The others choose how its power flow is solved or reported."""
WINDINGS = ("hv", "mv", "lv")


def prepare(original: Any, *, phases: bool = False) -> tuple[Any, list[str]]:
    """A copy, and notes on what was done to it. Units that follow no profile are marked in the column `steady`."""
    net = _copy_of(original)
    with_bands_as_columns(net)
    asymmetric = _by_phase if phases else _summed
    stages = (_options, _taps, _slack_generator, _voltage_sources, _other_loads, asymmetric, _three_windings, _unused)
    return net, [note for stage in stages for note in stage(net)]


def _copy_of(net: Any) -> Any:
    """Of the tables only: a year of profiles is large, and stays as it is."""
    twin = copy.copy(net)
    twin.update({name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame)})
    return twin


def _live(net: Any, table: str) -> pd.DataFrame:
    return net[table][net[table].in_service.astype(bool)]


def _label(table: str, row: pd.Series) -> str:
    return str(row["name"]) if pd.notna(row["name"]) and row["name"] != "" else f"{table}_{row.name}"


def _labels(table: str, rows: pd.DataFrame) -> str:
    return some(_label(table, row) for _, row in rows.iterrows())


def _options(net: Any) -> Iterator[str]:
    saved = dict(net.get("user_pf_options") or {})
    net["user_pf_options"] = used = {name: saved.pop(name) for name in MODEL_OPTIONS if name in saved}
    if saved.get("voltage_depend_loads") is False:
        del saved["voltage_depend_loads"]
        net.load[list(net.load.filter(like="const_"))] = 0.0
    if used:
        yield f"The saved power-flow options are used: {some(f'{name}={value}' for name, value in used.items())}."
    if saved:
        yield f"These saved power-flow options are not used: {some(saved, 20)}."


def _taps(net: Any) -> Iterator[str]:
    """pandapower 3 ignores a tap whose changer has no type, which is how SimBench and older files save them."""
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        rows = net[table].reindex(columns=[f"{tap}_{name}" for name in ("pos", "neutral", "step_percent")])
        position, neutral, step = (pd.to_numeric(rows[column], errors="coerce") for column in rows)
        kind = net[table].get(f"{tap}_changer_type", pd.Series(None, rows.index, dtype=object)).astype(object)
        untyped = kind.isna() | kind.isin(("", "nan", "None"))
        if (moved := untyped & (((position - neutral) * step).abs() > 0)).any():
            net[table][f"{tap}_changer_type"] = kind.mask(moved, "Ratio")
            yield (
                f"The tap positions of {_labels(table, net[table][moved])} are applied as ratio taps. pandapower "
                f"itself would drop them, since {tap}_changer_type is empty."
            )
        if (lost := (position.abs() > 0) & (neutral.isna() | step.isna()) & (kind != "Ideal")).any():
            yield (
                f"The tap positions of {_labels(table, net[table][lost])} change no voltage, since {tap}_neutral or "
                f"{tap}_step_percent is empty."
            )


def _slack_generator(net: Any) -> Iterator[str]:
    import pandapower

    for index, row in _live(net, "gen").query("slack == True").iterrows():
        pandapower.create_ext_grid(net, row.bus, row.vm_pu, name=_label("gen", row))
        net.gen = net.gen.drop(index)
        yield f"The slack generator {_label('gen', row)} stands for an external grid."


def _solved(net: Any) -> Any:
    import pandapower

    solved = _copy_of(net)
    pandapower.runpp(solved, numba=False, max_iteration=30)
    return solved


def _add_unit(
    net: Any, table: str, source: str, row: pd.Series, mw: float, mvar: float, *, steady: bool, phases: str = ""
) -> None:
    import pandapower

    if not np.isfinite([mw, mvar]).all():
        raise InputError(f"Table {source}, index {row.name}: its power is not a number. Fill in its empty cells.")
    create = pandapower.create_load if table == "load" else pandapower.create_sgen
    create(
        net, row.bus, mw, mvar, name=_label(source, row), steady=steady, profile=row.get("profile"), on_phases=phases
    )


def _voltage_sources(net: Any) -> Iterator[str]:
    generators, wards = _live(net, "gen"), _live(net, "xward")
    if generators.empty and wards.empty:
        return
    listed = ", ".join(filter(None, (_labels("gen", generators), _labels("xward", wards))))
    try:
        solved = _solved(net)
    except Exception as error:
        raise InputError(
            f"pandapower cannot solve the network as it was saved ({error}), so the reactive power of {listed} is not "
            "known. Make pandapower.runpp work on it, or replace them with static generators."
        ) from error
    for index, row in generators.iterrows():
        mvar = np.nan_to_num(solved.res_gen.q_mvar[index])
        _add_unit(net, "sgen", "gen", row, row.p_mw * row.scaling, mvar, steady=True)
    for index, row in wards.iterrows():
        _add_unit(net, "load", "xward", row, *solved.res_xward.loc[index, ["p_mw", "q_mvar"]].fillna(0), steady=True)
    net.gen, net.xward = net.gen.iloc[:0], net.xward.iloc[:0]
    yield (
        f"Voltage control is not modelled, so the voltage at {listed} is free to move. Each keeps the reactive "
        "power that pandapower finds for the network as it was saved, and is constant unless you give it a profile."
    )


def _other_loads(net: Any) -> Iterator[str]:
    import pandapower

    for _, row in _live(net, "ward").iterrows():
        _add_unit(net, "load", "ward", row, row.ps_mw, row.qs_mvar, steady=True)
        pandapower.create_shunt(net, row.bus, q_mvar=row.qz_mvar, p_mw=row.pz_mw)
    for _, row in _live(net, "motor").iterrows():
        mw = row.pn_mech_mw * row.scaling * row.loading_percent / row.efficiency_percent
        _add_unit(net, "load", "motor", row, mw, mw * np.tan(np.arccos(row.cos_phi)), steady=True)
    for table, what in (("ward", "a constant load and a shunt"), ("motor", "a constant load")):
        if len(rows := _live(net, table)):
            yield f"Table {table}: each of {_labels(table, rows)} is {what}."
        net[table] = net[table].iloc[:0]


def _powers_by_phase(row: pd.Series) -> dict[str, tuple[float, float]]:
    return {phase: (row.scaling * row[f"p_{phase}_mw"], row.scaling * row[f"q_{phase}_mvar"]) for phase in "abc"}


def _summed(net: Any) -> Iterator[str]:
    for table, what in (("load", "load"), ("sgen", "generator")):
        source = f"asymmetric_{table}"
        for _, row in (rows := _live(net, source)).iterrows():
            mw, mvar = np.sum(list(_powers_by_phase(row).values()), axis=0)
            _add_unit(net, table, source, row, mw, mvar, steady=False)
        if len(rows):
            yield (
                f"Table {source}: each of {_labels(source, rows)} is a balanced {what}, the sum of its phases. To keep "
                "the phases apart, set grid.phases: true."
            )
        net[source] = net[source].iloc[:0]


def _by_phase(net: Any) -> Iterator[str]:
    """A unit with other powers on several phases becomes one for each."""
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        if len(delta := _live(net, table).loc[lambda rows: rows.reindex(columns=["type"]).type == "delta"]):
            raise InputError(
                f"Table {table}: {_labels(table, delta)} is connected in delta, which grid.phases does not model. "
                "Set its type to wye."
            )
    split = []
    for table in ("load", "sgen"):
        source = f"asymmetric_{table}"
        for _, row in _live(net, source).iterrows():
            powers = {phase: power for phase, power in _powers_by_phase(row).items() if any(power)}
            if len(set(powers.values())) <= 1:
                mw, mvar = np.sum([(0.0, 0.0), *powers.values()], axis=0)
                _add_unit(net, table, source, row, mw, mvar, steady=False, phases="".join(powers))
                continue
            split.append(name := _label(source, row))
            for phase, (mw, mvar) in powers.items():
                row["name"] = f"{name} ({phase})"
                _add_unit(net, table, source, row, mw, mvar, steady=False, phases=phase)
        net[source] = net[source].iloc[:0]
    if split:
        yield f"These have another power on each phase, so each phase is a unit, and a home, by itself: {some(split)}."


def _three_windings(net: Any) -> Iterator[str]:
    """The star of three transformers that pandapower itself solves."""
    import pandapower
    from pandapower.build_branch import _trafo_df_from_trafo3w

    rows = net.trafo3w
    if rows.empty:
        return
    try:
        unloaded = copy.copy(net)
        unloaded.load, unloaded.sgen = net.load.iloc[:0], net.sgen.iloc[:0]
        legs = pd.DataFrame(_trafo_df_from_trafo3w(_solved(unloaded)))
    except Exception as error:
        raise InputError(f"Table trafo3w: pandapower cannot model {_labels('trafo3w', rows)} ({error}).") from error
    names = [_label("trafo3w", row) for _, row in rows.iterrows()]
    stars = pandapower.create_buses(
        net, len(rows), net.bus.vn_kv[rows.hv_bus].to_numpy(), name=[f"star point of {name}" for name in names]
    )
    net.bus["star_point"] = net.bus.index.isin(stars)
    net.bus.loc[stars, "in_service"] = rows.in_service.to_numpy(bool)
    if str(net.user_pf_options.get("trafo3w_losses")).lower() == "star":
        iron_mw = rows.pfe_kw.to_numpy() / 1e3
        idle_mva = (rows.sn_hv_mva * rows.i0_percent / 100).to_numpy()
        magnetising_mvar = np.sqrt(np.maximum(idle_mva**2 - iron_mw**2, 0))
        pandapower.create_shunts(net, stars, magnetising_mvar, iron_mw, vn_kv=rows.vn_hv_kv.to_numpy())
    legs.index += int(net.trafo.index.max()) + 1 if len(net.trafo) else 0
    legs["hv_bus"] = np.concatenate([rows.hv_bus, stars, stars])
    legs["lv_bus"] = np.concatenate([stars, rows.mv_bus, rows.lv_bus])
    legs["name"] = [f"{name} ({side})" for side in WINDINGS for name in names]
    legs["equivalent"], legs["tap_dependency_table"] = True, False
    if rows.get("tap_dependency_table", pd.Series(False)).eq(True).any():
        raise InputError("Table trafo3w, column tap_dependency_table: tap tables are not supported here. Set False.")
    net.trafo = pd.concat([net.trafo, legs])
    halves = list(net.trafo.filter(like="leakage_"))  # only some rows may have these columns
    net.trafo[halves] = net.trafo[halves].fillna(0.5)
    for index, switch in net.switch[net.switch.et == "t3"].iterrows():
        side = [rows.at[switch.element, f"{side}_bus"] for side in WINDINGS].index(switch.bus)
        net.switch.loc[index, ["et", "element"]] = (
            "t",
            legs.index[side * len(rows) + rows.index.get_loc(switch.element)],
        )
    net.trafo3w = rows.iloc[:0]
    yield f"Three-winding transformers are stars of three transformers, as in pandapower: {some(names)}."


def _unused(net: Any) -> Iterator[str]:
    rated = net.switch[pd.to_numeric(net.switch.get("in_ka", pd.Series(np.nan, net.switch.index))) > 0]
    if len(rated := rated[rated.closed.astype(bool)]):
        yield f"The ratings of switches (in_ka) are not checked: {_labels('switch', rated)}."
    if len(unrated := _live(net, "line").loc[lambda lines: lines.max_i_ka.isna()]):
        yield f"These lines have no max_i_ka, so they have no limit: {_labels('line', unrated)}."
    if len(net.get("poly_cost", ())) or len(net.get("pwl_cost", ())):
        yield "The network's cost functions and power ranges are not used. The scenario sets prices and offers."
    if len(net.get("controller", ())) > net.trafo.band_min_pu.notna().sum():
        yield "The network's controllers do not run, but for those of taps with grid.tap_control."
