"""Read an `Outcome`, in the user's units and order, from the per-unit solution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from marketsim.clearing.problem.inlets import Inlets
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.solution import Solution
from marketsim.errors import spans
from marketsim.grid.ac_check import Check, check_ac, extreme
from marketsim.market.case import CaseData
from marketsim.market.offers import Block
from marketsim.market.outcome import LIMIT_WORDS, BindingLimit, Dispatch, Outcome, Shortfall, relative_gap
from marketsim.market.settings import LINEAR, NO_BOUND_WITH_PHASES, Settings
from marketsim.schema import Floats

# An interior-point solver leaves values this small where the answer is 0.
ZERO_PU = 3e-8


def read_outcome(case: CaseData, starts: Starts, solution: Solution) -> Outcome:
    """`case` is the user's; `starts` and `solution` are in canonical order."""
    if solution.falls_short:
        return _infeasible(starts.day.settings.model, solution)
    warnings = list(solution.warnings)
    day, settings = starts.day, starts.day.settings
    blocks = sorted(starts.blocks(solution.x), key=lambda b: (b.start, case.unit_index[b.offer.aggregator]))
    dispatch, cost = _read_dispatch(starts, solution, blocks)
    bound = min(solution.bound, cost) if np.isfinite(solution.bound) else None

    losses_kwh = losses_kvarh = phantom_kwh = 0.0
    exact = None
    if settings.model == "loss-cuts":
        losses_kwh = float(solution.values("loss").sum() * day.kwh_per_pu)
    elif day.has_phases:
        losses_kwh, losses_kvarh = (solution.values("loss").sum(axis=0) * day.kwh_per_pu).tolist()
    elif settings.model not in LINEAR:
        currents = solution.values("ell").sum(axis=0) * day.kwh_per_pu
        losses_kwh, losses_kvarh = float(day.pu.r @ currents), float(day.pu.x @ currents)
        slack = {t + 1: step for t, step in enumerate(solution.steps) if not step.exact}
        phantom = sum(step.phantom_losses_pu for step in slack.values())
        exact, phantom_kwh = not slack, float(phantom * day.kwh_per_pu)
        if slack:
            advice = (
                "Recovery failed there, or added constraints rule it out."
                if settings.model == "auto"
                else "The model 'auto' recovers a real one."
            )
            warnings.append(
                f"The cones are slack in steps {spans(slack)}: {phantom_kwh:,.2f} kWh of the losses do not exist, "
                f"so this dispatch is not an AC solution. {advice}"
            )
    if solution.timed_out:
        warnings.append("The time limit cut the search short. This is the best dispatch that it found.")
    if rough := [t + 1 for t, step in enumerate(solution.steps) if not step.accurate]:
        solver = "The model three-phase" if day.has_phases else "Clarabel"
        warnings.append(f"{solver} solved steps {spans(rough)} only roughly, so the cost is not proven least.")
    if day.has_phases:
        warnings.append(NO_BOUND_WITH_PHASES)
    elif bound is None and not (rough or solution.timed_out):
        warnings.append("There is no lower bound, since some steps could not be solved accurately enough for a proof.")
    proven = solution.proven or (bound is not None and relative_gap(cost, bound) <= settings.gap)
    proven = proven and solution.converged and not rough
    return Outcome(
        status="optimal" if proven else "feasible",
        model=settings.model,
        cost=cost,
        lower_bound=bound,
        accepted=tuple(blocks),
        dispatch=_in_order_of(case, day.case, dispatch),
        losses_kwh=losses_kwh,
        losses_kvarh=losses_kvarh,
        shed_kwh=float(dispatch.shed_kw.sum() * case.step_hours),
        iterations=solution.rounds,
        exact=exact,
        phantom_losses_kwh=phantom_kwh,
        recovered_steps=tuple(t + 1 for t, step in enumerate(solution.steps) if step.recovered),
        binding=tuple(BindingLimit(*row) for row in _by_limit(solution, "shadow_prices")),
        warnings=tuple(warnings),
    )


def _read_dispatch(starts: Starts, solution: Solution, blocks: list[Block]) -> tuple[Dispatch, float]:
    day, case = starts.day, starts.day.case

    def used(name: str, width: int = len(case.units)) -> Floats:
        resource, values = day.resources[name], np.zeros((case.steps, width))
        values[:, resource.members] = np.minimum(solution.values(name), resource.upper)
        return np.where(values < ZERO_PU, 0.0, values) * day.base_kva

    regulation_kw, regulation_kvar = used("up_p") - used("down_p"), used("up_q") - used("down_q")
    relief_kw = np.zeros(case.schedule_kw.shape)
    for block in blocks:
        relief_kw[block.active, case.unit_index[block.offer.aggregator]] += block.offer.relief_kw
    places, kw = case.places, case.schedule_kw + regulation_kw
    place_shed_kw = _share_shedding(case, day.inlets, kw - relief_kw, used("shed", len(day.inlets.bus)))
    shed_kw = places.by_unit(place_shed_kw)
    cost = case.regulation_cost(regulation_kw, regulation_kvar).sum() + sum(map(case.block_cost, blocks))
    cost += case.shedding_price * case.step_hours * shed_kw.sum()
    voltage_pu = np.sqrt(np.maximum(solution.values("v"), 0))
    return Dispatch(
        kw=kw - relief_kw - shed_kw,
        kvar=case.schedule_kvar + regulation_kvar,
        shed_kw=shed_kw,
        voltage_pu=voltage_pu,
        bus_price=np.array([step.bus_price for step in solution.steps]),
        flow_kw=solution.values("p") * day.base_kva,
        flow_kvar=solution.values("q") * day.base_kva,
        place_kw=places.as_scheduled(kw) - places.as_relief(relief_kw) - place_shed_kw,
        place_shed_kw=place_shed_kw,
        pcc_pu=np.full(case.steps, day.settings.pcc_voltage) if day.has_phases else voltage_pu[:, day.tree.root],
    ), float(cost)


def _share_shedding(case: CaseData, inlets: Inlets, kw: Floats, by_inlet_kw: Floats) -> Floats:
    """[step, place]: a bus's shedding falls on its loads in proportion, and on its aggregators once those are off."""
    places = case.places
    shed_kw = np.zeros(places.schedule_share.shape)
    for kind in ("load", "aggregator"):
        consumption_kw = places.as_scheduled(np.where(case.is_kind(kind) & case.is_sheddable, np.maximum(kw, 0), 0.0))
        share = np.clip((by_inlet_kw - inlets.summed(shed_kw)) / np.maximum(inlets.summed(consumption_kw), 1e-12), 0, 1)
        shed_kw += np.where(share > 1e-12, share, 0.0)[:, inlets.of_place] * consumption_kw
    return shed_kw


def _in_order_of(case: CaseData, solved: CaseData, dispatch: Dispatch) -> Dispatch:
    units = [solved.unit_index[unit.name] for unit in case.units]
    buses = [solved.feeder.bus_index[bus.name] for bus in case.feeder.buses]
    lines = [solved.feeder.line_index[line.name] for line in case.feeder.lines]
    place_index = {name: k for k, name in enumerate(solved.place_names)}
    places = [place_index[name] for name in case.place_names]
    orders = {
        **dict.fromkeys(("kw", "kvar", "shed_kw"), units),
        **dict.fromkeys(("voltage_pu", "bus_price"), buses),
        **dict.fromkeys(("flow_kw", "flow_kvar"), lines),
        **dict.fromkeys(("place_kw", "place_shed_kw"), places),
    }
    return replace(dispatch, **{name: getattr(dispatch, name)[:, order] for name, order in orders.items()})


def _infeasible(model: str, solution: Solution) -> Outcome:
    if solution.timed_out:
        solution = solution.warned("The time limit stopped the search, so a feasible dispatch may still exist.")
    elif not solution.proven:
        solution = solution.warned("The search found no feasible dispatch, but has not proven that none exists.")
    shortfalls = tuple(Shortfall(*row) for row in _by_limit(solution, "shortfalls"))
    return Outcome("infeasible", model, iterations=solution.rounds, shortfalls=shortfalls, warnings=solution.warnings)


def _by_limit(solution: Solution, of: str) -> Iterator[tuple[str, str, int, float, str, str]]:
    for t, step in enumerate(solution.steps, start=1):
        for (kind, element), size in getattr(step, of).items():
            yield kind, element, t, float(size), LIMIT_WORDS[kind][1], step.phases.get((kind, element), "")


def validate(case: CaseData, settings: Settings, outcome: Outcome, check: Check = check_ac) -> Outcome:
    """Add pandapower's verdict on the dispatch."""
    dispatch, feeder = outcome.dispatch, case.feeder
    if dispatch is None or outcome.cost is None:
        return outcome
    ac = check(feeder, *case.withdrawals(dispatch.place_kw, dispatch.kvar), dispatch.pcc_pu, settings.line_limit)
    ac = replace(
        ac,
        max_voltage_error_pu=extreme(np.abs(ac.voltage_pu - dispatch.voltage_pu)),
        max_flow_error_kva=extreme(np.hypot(ac.flow_kw - dispatch.flow_kw, ac.flow_kvar - dispatch.flow_kvar)),
    )
    ac_cost, warnings = None, list(outcome.warnings)
    if ac.converged:
        as_cleared = case.tso_cost(dispatch.kw[:, case.tso], dispatch.kvar[:, case.tso])
        ac_cost = outcome.cost - as_cleared + case.tso_cost(ac.pcc_kw, ac.pcc_kvar)
    else:
        diverged = spans(v.step for v in ac.violations if v.kind == "no_convergence")
        warnings.append(f"The AC power flow of this dispatch does not converge in steps {diverged}.")
    if broken := [v.step for v in ac.violations if v.kind != "no_convergence"]:
        warnings.append(f"In AC this dispatch leaves {len(broken)} violations, in steps {spans(broken)}.")
    return replace(outcome, ac=ac, ac_cost=ac_cost, warnings=tuple(warnings))
