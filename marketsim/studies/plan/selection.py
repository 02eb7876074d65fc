"""The cheapest upgrades that keep every limit in some steps: a MILP on linearised flows, repeated until it holds."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from marketsim.grid.ac_check import AcCheck
from marketsim.grid.feeder import Feeder
from marketsim.grid.phases.equivalents import POSITIVE
from marketsim.grid.phases.network import PHASES
from marketsim.grid.upgrades.catalogue import CABLES, Upgrade, possible_upgrades
from marketsim.grid.upgrades.in_memory import upgraded_line, with_upgrades
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import Complexes, Floats, Ints
from marketsim.studies.plan.prices import equipment_cost, investments

MOST_ROUNDS = 10
MOST_NODES = 1000
HOPE = 0.03
"""By how much of a flow limit, and a tenth of it in p.u. of voltage, the linearisation may be too cautious."""
MISS_PRICE = 1e5
"""Of a limit that is missed by all of itself, or by 1 p.u., in dearest upgrades."""
NEAR_PU = 0.01
"""A voltage enters the program once it has been this near to a limit."""
LONGEST_SPAN_KM = 0.05


def spans_of(feeder: Feeder, used_buses: Collection[str]) -> list[list[int]]:
    """The lines that feed any unit, from the PCC outwards. Short ones that carry the same flow are decided together."""
    tree = feeder.tree
    is_used = np.array([bus.name in used_buses for bus in feeder.buses], dtype=float)
    feeds_units = tree.downstream(is_used) > 0
    branches = np.bincount(tree.parent[feeds_units], minlength=len(is_used))
    length_km = np.array([line.length_km if possible_upgrades(feeder, line) else None for line in feeder.lines], float)
    spans, ending_at = list[list[int]](), dict[int, list[int]]()
    for e in tree.order[feeds_units[tree.order]].tolist():
        bus, span = tree.parent[e], ending_at.get(tree.parent[e])
        if not (span and branches[bus] == 1 and not is_used[bus] and length_km[[*span, e]].sum() <= LONGEST_SPAN_KM):
            spans.append(span := [])
        span.append(e)
        ending_at[tree.child[e]] = span
    return spans


class Selection:
    """An option is one state of one span. A choice has one option for each span."""

    def __init__(
        self,
        feeder: Feeder,
        used_buses: Collection[str],
        keys: PlanKeys,
        limit_scale: float,
        flow_on: Callable[[Feeder], AcCheck],
    ) -> None:
        self.feeder = replace(feeder, origin=None)
        self.keys = keys
        self.limit_scale = limit_scale
        self.flow_on = flow_on
        self.spans = spans_of(feeder, used_buses)
        self.watched: set[tuple[int, int]] = set()
        """Buses, each with −1 for its lower limit or 1 for its upper."""
        self.options: list[tuple[Upgrade, ...]] = []
        owner = []
        for k, span in enumerate(self.spans):
            alike = zip(*(possible_upgrades(feeder, feeder.lines[e]) for e in span), strict=True)
            self.options += (own := [(), *alike])
            owner += [k] * len(own)
        self.owner = np.array(owner, dtype=np.int64)
        self.as_it_is = np.searchsorted(self.owner, np.arange(len(self.spans)))
        self.cost = np.array([sum(equipment_cost(upgrade, keys) for upgrade in option) for option in self.options])
        self.first_line = np.array([span[0] for span in self.spans], dtype=np.int64)[self.owner]
        self._describe_options()

    def _describe_options(self) -> None:
        feeder = self.feeder
        tree = self.feeder.tree
        vn_kv = self.feeder.of_buses("vn_kv")
        z_ohm, limits_kva = [], []
        for k, option in zip(self.owner, self.options, strict=True):
            lines = [upgraded_line(feeder, upgrade, self.limit_scale) for upgrade in option]
            lines = lines or [feeder.lines[e] for e in self.spans[k]]
            z_ohm.append(sum(complex(line.r_ohm, line.x_ohm) for line in lines))
            limits_kva.append(min(line.limit_kva or np.inf for line in lines))
        self.z = np.array(z_ohm) / (1e3 * np.minimum(vn_kv[tree.parent], vn_kv[tree.child])[self.first_line] ** 2)
        self.limit_kva = np.array(limits_kva)
        span_to = {tree.child[span[-1]]: k for k, span in enumerate(self.spans)}
        self.above = [span_to.get(tree.parent[span[0]]) for span in self.spans]
        """The span that feeds each, if any."""
        self.span_to = span_to

    def upgrades(self, choice: Ints) -> list[Upgrade]:
        return [upgrade for k in choice for upgrade in self.options[k]]

    def investment(self, choice: Ints) -> float:
        return sum(investments(self.feeder, self.upgrades(choice), self.keys))

    def flow(self, choice: Ints) -> AcCheck:
        return self.flow_on(with_upgrades(self.feeder, self.upgrades(choice), self.limit_scale))

    def cheapest(self) -> list[Upgrade]:
        """Where nothing ends all violations, the choice that the last round came to."""
        choice = self.as_it_is
        sound = []
        tried = set[bytes]()
        caution = 0.0
        for _ in range(MOST_ROUNDS if self.spans else 0):
            if not (ac := self.flow(choice)).converged:
                choice = np.append(self.as_it_is[1:], len(self.owner)) - 1
                ac = self.flow(choice)
            if ac.feasible:
                sound.append(choice)
            elif tried:
                caution = 2 * caution or 1e-3 * (choice.tobytes() in tried or len(tried) > 2)
            if not ac.converged or (ac.feasible and (choice.tobytes() in tried or not self.cost[choice].any())):
                break
            tried.add(choice.tobytes())
            choice = self._solve(choice, ac, caution)
        if not sound:
            return self.upgrades(choice)
        return self.upgrades(self._with_less_losses(self._bettered(self._trimmed(min(sound, key=self.investment)))))

    def _solve(self, around: Ints, ac: AcCheck, caution: float, failed: Sequence[Ints] = ()) -> Ints:
        """The variables are the options, whether a site begins at each span, and by how much each voltage is missed."""
        spans, options = len(around), len(self.owner)
        loading = np.nan_to_num(ac.loading_percent.max(axis=0) / 100)
        flow_kva = np.array([loading[span].max() for span in self.spans]) * np.nan_to_num(self.limit_kva[around])
        overload = np.maximum(flow_kva[self.owner] / self.limit_kva - 1 + caution, 0)
        voltages, room = self._voltage_rows(around, ac, caution / 10)
        one_each = sparse.csr_array((np.ones(options), (self.owner, np.arange(options))))
        taken = sparse.csr_array(np.reshape([np.isin(np.arange(options), one) for one in failed], (-1, options)) * 1.0)
        matrix = sparse.block_array(
            [
                [one_each, None, None],
                [taken, None, None],
                [self._new_sites(one_each), -sparse.eye_array(spans), None],
                [voltages, None, -sparse.eye_array(len(room))],
            ]
        )
        upper = np.concatenate([np.ones(spans), np.full(len(failed), spans - 1), np.zeros(spans), room])
        lower = np.where(np.arange(len(upper)) < spans, 1, -np.inf)
        unit = max(self.cost.max(), 1)
        fixed = np.full(spans, self.keys.unit_cost("fixed_cost") / unit)
        found = optimize.milp(
            np.concatenate([self.cost / unit + MISS_PRICE * overload, fixed, np.full(len(room), MISS_PRICE)]),
            constraints=optimize.LinearConstraint(matrix, lower, upper),
            integrality=np.arange(matrix.shape[1]) < options,
            options={"mip_rel_gap": 1e-4, "node_limit": MOST_NODES},
        )
        return around if found.x is None else np.flatnonzero(found.x[:options] > 0.5)

    def _new_sites(self, one_each: sparse.csr_array) -> sparse.csr_array:
        """[span, option]: 1 where a span is upgraded, less 1 where that goes on from the cable above it."""
        is_upgraded = np.array([bool(option) for option in self.options])
        is_cable = np.array([bool(option and option[0].length_km) for option in self.options])
        follows = sparse.lil_array((len(self.spans), len(self.spans)))
        for k, above in enumerate(self.above):
            if above is not None and is_cable[self.owner == k].any():
                follows[k, above] = 1
        return sparse.csr_array(one_each * is_upgraded - follows @ (one_each * is_cable))

    def _voltage_rows(self, around: Ints, ac: AcCheck, caution_pu: float) -> tuple[sparse.csr_array, Floats]:
        """For each watched bus, in its worst step: v² moves by −2(Δr·p + Δx·q) along its path."""
        limits_pu = {-1: self.feeder.of_buses("v_min_pu"), 1: self.feeder.of_buses("v_max_pu")}
        voltages_pu = {-1: ac.voltage_pu, 1: ac.highest_pu}
        for sign, limit_pu in limits_pu.items():
            beyond_pu = (sign * (voltages_pu[sign] - limit_pu)).max(axis=0)
            self.watched |= {(bus, sign) for bus in self.span_to if beyond_pu[bus] > -NEAR_PU}
        change = self.z - self.z[around][self.owner]
        rows = []
        room = []
        for bus, sign in sorted(self.watched):
            path = [self.span_to[bus]]
            while (above := self.above[path[-1]]) is not None:
                path.append(above)
            t = int((sign * voltages_pu[sign][:, bus]).argmax())
            flow_kva = self._felt_kva(ac, t, bus, sign)
            rows.append(-2 * sign * (change * flow_kva.conj()).real * np.isin(self.owner, path))
            room.append(sign * ((limits_pu[sign][bus] - sign * caution_pu) ** 2 - voltages_pu[sign][t, bus] ** 2))
        return sparse.csr_array(np.reshape(rows, (-1, len(self.owner)))), np.array(room)

    def _felt_kva(self, ac: AcCheck, t: int, bus: int, sign: int) -> Complexes:
        """[option]: the balanced flow that moves a voltage as much as the real one moves the bus's worst phase."""
        if not ac.phases:
            return (ac.flow_kw + 1j * ac.flow_kvar)[t, self.first_line]
        nodes, conductors = self.feeder.nodes, self.feeder.conductors
        own = nodes.of_element[bus]
        phase = PHASES.index(nodes.phase[own[(sign * ac.phases.voltage_pu[t, own]).argmax()]])
        by_phase = np.zeros((len(self.feeder.lines), 3), dtype=complex)
        columns = [PHASES.index(own) for own in conductors.phase]
        by_phase[conductors.element, columns] = ac.phases.flow_kw[t] + 1j * ac.phases.flow_kvar[t]
        by_phase = by_phase[self.first_line]
        count = conductors.count[self.first_line]
        last = [self.options[k] for k in np.append(self.as_it_is[1:], len(self.owner)) - 1]
        mutual_share = np.array([CABLES[o[0].equipment].mutual_share if o and o[0].length_km else 0 for o in last])
        returning = by_phase @ POSITIVE.conj() * POSITIVE[phase]
        return count * (by_phase[:, phase] + (count == 3) * mutual_share[self.owner] * returning)

    def _bettered(self, best: Ints) -> Ints:
        """What the linearisation only just rules out may hold in the true flow. Try the cheapest few of those."""
        ac, failed = self.flow(best), list[Ints]()
        while len(failed) < MOST_ROUNDS and self.cost[best].any():
            if self.investment(other := self._solve(best, ac, -HOPE, failed)) >= self.investment(best):
                break
            if self.flow(other).feasible:
                return other
            failed.append(other)
        return best

    def _with_less_losses(self, choice: Ints) -> Ints:
        """Keeping the old unit costs the same as replacing it. A kept cable saves losses, and a transformer adds."""
        for span, option in enumerate(self.options[k] for k in choice):
            twin = tuple(replace(upgrade, replaces=upgrade.length_km is None) for upgrade in option)
            if twin != option:
                other = np.where(np.arange(len(choice)) == span, self.options.index(twin), choice)
                choice = other if self.flow(other).feasible else choice
        return choice

    def _trimmed(self, choice: Ints) -> Ints:
        """The linearisation is cautious, so try each cheaper option in the true flow, dearest spans first."""
        for span in np.argsort(-self.cost[choice], kind="stable"):
            cheaper = np.flatnonzero((self.owner == span) & (self.cost < self.cost[choice[span]]))
            for k in cheaper[np.argsort(self.cost[cheaper], kind="stable")]:
                other = np.where(np.arange(len(choice)) == span, k, choice)
                if self.investment(other) < self.investment(choice) and self.flow(other).feasible:
                    choice = other
                    break
        return choice
