"""Read an `Outcome`, in the user's units and order, from the per-unit solution."""

from dataclasses import replace

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.solution import Solution
from marketsim.errors import spans
from marketsim.grid.ac_check import check_ac, extreme
from marketsim.market.case import Case
from marketsim.market.offers import Block
from marketsim.market.outcome import LIMIT_WORDS, BindingLimit, Dispatch, Outcome, Shortfall, relative_gap
from marketsim.market.settings import LINEAR, Settings
from marketsim.schema import Floats

# An interior-point solver leaves values this small where the answer is 0.
ZERO_PU = 3e-8
LEAST_EXCESS_PU = 1e-6
TSO_OFFERS = {"up_kw": "up_p", "down_kw": "down_p", "up_kvar": "up_q", "down_kvar": "down_q"}


def find_shortfalls(solution: Solution) -> tuple[Shortfall, ...]:
    excess, found = solution.values("excess"), []
    for t, k in np.argwhere(excess > LEAST_EXCESS_PU):
        kind, element, size_per_pu = solution.compiled.limits[k]
        found.append(Shortfall(kind, element, int(t) + 1, float(excess[t, k] * size_per_pu), LIMIT_WORDS[kind][1]))
    return tuple(found)


def read_outcome(case: Case, starts: Starts, solution: Solution, iterations: int, warnings: list[str]) -> Outcome:
    """`case` is the user's; `starts` and `solution` are in canonical order."""
    day, settings = starts.day, starts.day.settings
    blocks = sorted(starts.blocks(solution.x), key=lambda b: (b.start, case.unit_index[b.offer.aggregator]))
    dispatch, cost = _read_dispatch(starts, solution, blocks)
    bound = min(solution.bound, cost) if np.isfinite(solution.bound) else None

    losses_kwh = losses_kvarh = phantom_kwh = 0.0
    exact = None
    if settings.model == "loss-cuts":
        losses_kwh = float(solution.values("loss").sum() * day.kwh_per_pu)
    elif settings.model not in LINEAR:
        currents = solution.values("ell").sum(axis=0) * day.kwh_per_pu
        losses_kwh, losses_kvarh = float(day.pu.r @ currents), float(day.pu.x @ currents)
        slack = {t + 1: step for t, step in enumerate(solution.steps) if not step.exact}
        phantom = sum(
            solution.compiled.phantom_current(step.z) @ day.pu.r[solution.compiled.cone_lines]
            for step in slack.values()
        )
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
    proven = solution.proven or (bound is not None and relative_gap(cost, bound) <= settings.gap)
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
        iterations=iterations,
        exact=exact,
        phantom_losses_kwh=phantom_kwh,
        recovered_steps=tuple(t + 1 for t, step in enumerate(solution.steps) if step.recovered),
        binding=_binding_limits(solution),
        warnings=tuple(warnings),
    )


def _read_dispatch(starts: Starts, solution: Solution, blocks: list[Block]) -> tuple[Dispatch, float]:
    day, case = starts.day, starts.day.case

    def used(name: str, width: int = len(case.units)) -> Floats:
        resource, values = day.resources[name], np.zeros((case.steps, width))
        values[:, resource.members] = np.minimum(solution.values(name), resource.upper)
        return np.where(values < ZERO_PU, 0.0, values) * day.base_kva

    regulation_kw, regulation_kvar = used("up_p") - used("down_p"), used("up_q") - used("down_q")
    kw = case.schedule_kw + regulation_kw
    for block in blocks:
        kw[block.active, case.unit_index[block.offer.aggregator]] -= block.offer.relief_kw
    shed_kw = _share_shedding(case, kw, used("shed", len(case.feeder.buses)))
    cost = case.regulation_cost(regulation_kw, regulation_kvar).sum() + sum(map(case.block_cost, blocks))
    cost += case.shedding_price * case.step_hours * shed_kw.sum()
    by_injection = np.array([step.gradient[solution.compiled.input_columns["injection_p"]] for step in solution.steps])
    return Dispatch(
        kw=kw - shed_kw,
        kvar=case.schedule_kvar + regulation_kvar,
        shed_kw=shed_kw,
        voltage_pu=np.sqrt(np.maximum(solution.values("v"), 0)),
        bus_price=-by_injection / day.kwh_per_pu,
        flow_kw=solution.values("p") * day.base_kva,
        flow_kvar=solution.values("q") * day.base_kva,
    ), float(cost)


def _share_shedding(case: Case, kw: Floats, by_bus_kw: Floats) -> Floats:
    """A bus's shedding falls on its loads in proportion, and on its aggregators only once those are off."""
    shed_kw = np.zeros(kw.shape)
    for kind in ("load", "aggregator"):
        consumption_kw = np.where(case.is_kind(kind), np.maximum(kw, 0), 0.0)
        share = np.clip((by_bus_kw - case.by_bus(shed_kw)) / np.maximum(case.by_bus(consumption_kw), 1e-12), 0, 1)
        shed_kw += np.where(share > 1e-12, share, 0.0)[:, case.unit_bus] * consumption_kw
    return shed_kw


def _in_order_of(case: Case, solved: Case, dispatch: Dispatch) -> Dispatch:
    line_index = {line.name: e for e, line in enumerate(solved.feeder.lines)}
    units = [solved.unit_index[unit.name] for unit in case.units]
    buses = [solved.feeder.bus_index[bus.name] for bus in case.feeder.buses]
    lines = [line_index[line.name] for line in case.feeder.lines]
    orders = (units, units, units, buses, buses, lines, lines)
    return Dispatch(*(values[:, order] for values, order in zip(vars(dispatch).values(), orders, strict=True)))


def _binding_limits(solution: Solution) -> tuple[BindingLimit, ...]:
    compiled, found = solution.compiled, []
    prices = np.array([step.limit_price for step in solution.steps])
    day = compiled.day
    # Power beyond the TSO's offer is worth the bus price. Only what exceeds the offer's own price is scarcity.
    for k, (kind, _, _) in enumerate(compiled.limits):
        if (offer := day.resources.get(TSO_OFFERS.get(kind, ""))) and day.case.tso in offer.members:
            prices[:, k] -= offer.price[:, offer.members.index(day.case.tso)] * day.kwh_per_pu
    for t, k in np.argwhere(prices > 1e-4 * day.highest_price * day.kwh_per_pu):
        kind, element, size_per_pu = compiled.limits[k]
        found.append(BindingLimit(kind, element, int(t) + 1, float(prices[t, k] / size_per_pu), LIMIT_WORDS[kind][1]))
    return tuple(found)


def validate(case: Case, settings: Settings, outcome: Outcome) -> Outcome:
    """Add pandapower's verdict on the dispatch."""
    dispatch, feeder = outcome.dispatch, case.feeder
    if dispatch is None or outcome.cost is None:
        return outcome
    pcc_pu = dispatch.voltage_pu[:, feeder.tree.root]
    ac = check_ac(feeder, case.withdrawal(dispatch.kw), case.withdrawal(dispatch.kvar), pcc_pu, settings.line_limit)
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
