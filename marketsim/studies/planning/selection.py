"""The cheapest upgrades that keep every limit in some steps: a MILP on linearised flows, repeated until it holds."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from marketsim.grid.ac_check import AcCheck
from marketsim.grid.feeder import Feeder
from marketsim.grid.upgrades import Upgrade, possible_upgrades, upgraded_line
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import Floats, Ints

MOST_ROUNDS = 10
HOPE = 0.03
"""By how much of a flow limit, and a tenth of it in p.u. of voltage, the linearisation may be too cautious."""
MISS_PRICE = 1e5
"""Of a limit that is missed by all of itself, or by 1 p.u., in dearest upgrades."""


def investment(upgrade: Upgrade, keys: PlanKeys) -> float:
    if upgrade.length_km is None:
        return upgrade.number * keys.unit_cost(f"{upgrade.level}_transformer")
    more = (upgrade.number - 1) * keys.unit_cost(f"{upgrade.level}_extra_cable_per_km")
    return upgrade.length_km * (keys.unit_cost(f"{upgrade.level}_cable_per_km") + more)


class Selection:
    """An option is one state of one line. A choice has one option for each line."""

    def __init__(
        self, feeder: Feeder, keys: PlanKeys, limit_scale: float, flow_on: Callable[[Feeder], AcCheck]
    ) -> None:
        self.feeder, self.flow_on = replace(feeder, origin=None), flow_on
        options = [
            (e, upgrade) for e, line in enumerate(feeder.lines) for upgrade in (None, *possible_upgrades(feeder, line))
        ]
        self.owner, self.upgrades = np.array([e for e, _ in options]), [upgrade for _, upgrade in options]
        self.lines = [
            upgraded_line(feeder, feeder.lines[e], up, limit_scale) if up else feeder.lines[e] for e, up in options
        ]
        self.cost = np.array([investment(upgrade, keys) if upgrade else 0.0 for upgrade in self.upgrades])
        vn_kv, tree = feeder.of_buses("vn_kv"), feeder.tree
        base_ohm = 1e3 * np.minimum(vn_kv[tree.parent], vn_kv[tree.child])[self.owner] ** 2
        self.z = np.array([complex(line.r_ohm, line.x_ohm) for line in self.lines]) / base_ohm
        self.limit_kva = np.array([line.limit_kva or np.inf for line in self.lines])
        self.as_it_is = np.searchsorted(self.owner, np.arange(len(feeder.lines)))

    def feeder_of(self, choice: Ints) -> Feeder:
        return replace(self.feeder, lines=tuple(self.lines[k] for k in choice))

    def cheapest(self) -> list[Upgrade]:
        """Where nothing ends all violations, the choice that the last round came to."""
        choice, sound, tried, caution = self.as_it_is, [], set(), 0.0
        for _ in range(MOST_ROUNDS):
            if not (ac := self.flow_on(self.feeder_of(choice))).converged:
                choice = np.append(self.as_it_is[1:], len(self.owner)) - 1
                ac = self.flow_on(self.feeder_of(choice))
            if ac.feasible:
                sound.append(choice)
            elif choice.tobytes() in tried:
                caution = 2 * caution or 1e-3
            if not ac.converged or (ac.feasible and (choice.tobytes() in tried or not self.cost[choice].any())):
                break
            tried.add(choice.tobytes())
            choice = self._solve(choice, ac, caution)
        best = self._bettered(self._trimmed(min(sound, key=lambda one: self.cost[one].sum()))) if sound else choice
        return [upgrade for k in best if (upgrade := self.upgrades[k])]

    def _solve(self, around: Ints, ac: AcCheck, caution: float, failed: Sequence[Ints] = ()) -> Ints:
        lines, count = len(around), len(self.owner)
        loading = (
            np.nan_to_num(ac.loading_percent.max(axis=0) / 100 * self.limit_kva[around])[self.owner] / self.limit_kva
        )
        overload = np.maximum(loading - 1 + caution, 0)
        rows, room = self._voltage_rows(around, ac, caution / 10)
        one_each = sparse.csr_array((np.ones(count), (self.owner, np.arange(count))), shape=(lines, count + len(room)))
        found = optimize.milp(
            np.append(self.cost / max(self.cost.max(), 1) + MISS_PRICE * overload, np.full(len(room), MISS_PRICE)),
            constraints=[
                optimize.LinearConstraint(one_each, 1, 1),
                *(
                    optimize.LinearConstraint(1.0 * np.isin(np.arange(count + len(room)), one), 0, lines - 1)
                    for one in failed
                ),
                optimize.LinearConstraint(sparse.hstack([rows, -sparse.eye_array(len(room))]), -np.inf, room),
            ],
            integrality=np.arange(count + len(room)) < count,
            options={"mip_rel_gap": 1e-4, "node_limit": 5000},
        )
        return around if found.x is None else np.flatnonzero(found.x[:count] > 0.5)

    def _voltage_rows(self, around: Ints, ac: AcCheck, caution_pu: float) -> tuple[sparse.csr_array, Floats]:
        """For each bus, in its lowest and in its highest step: v moves by −2(Δr·p + Δx·q) along its path."""
        tree, rows, room = self.feeder.tree, [], []
        feeding, change = (
            dict(zip(tree.child.tolist(), range(len(around)), strict=True)),
            self.z - self.z[around][self.owner],
        )
        for bus in tree.child.tolist():
            path, limits = [feeding[bus]], self.feeder.buses[bus]
            while (above := int(tree.parent[path[-1]])) in feeding:
                path.append(feeding[above])
            for sign, bound in ((-1, limits.v_min_pu), (1, limits.v_max_pu)):
                t = int((sign * ac.voltage_pu[:, bus]).argmax())
                moved = -2 * (change.real * ac.flow_kw[t, self.owner] + change.imag * ac.flow_kvar[t, self.owner])
                rows.append(sparse.csr_array((sign * moved * np.isin(self.owner, path))[None]))
                room.append(sign * ((bound - sign * caution_pu) ** 2 - ac.voltage_pu[t, bus] ** 2))
        return sparse.vstack(rows, format="csr"), np.array(room)

    def _bettered(self, best: Ints) -> Ints:
        """What the linearisation only just rules out may hold in the true flow. Try the cheapest few of those."""
        ac, failed = self.flow_on(self.feeder_of(best)), list[Ints]()
        while len(failed) < MOST_ROUNDS:
            if self.cost[other := self._solve(best, ac, -HOPE, failed)].sum() >= self.cost[best].sum():
                break
            if self.flow_on(self.feeder_of(other)).feasible:
                return other
            failed.append(other)
        return best

    def _trimmed(self, choice: Ints) -> Ints:
        """The linearisation is cautious, so try each cheaper option in the true flow, dearest lines first."""
        for e in np.argsort(-self.cost[choice], kind="stable"):
            cheaper = np.flatnonzero((self.owner == e) & (self.cost < self.cost[choice[e]]))
            for k in cheaper[np.argsort(self.cost[cheaper], kind="stable")]:
                if self.flow_on(self.feeder_of(other := np.where(np.arange(len(choice)) == e, k, choice))).feasible:
                    choice = other
                    break
        return choice
