"""What the clearing of a day returns."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from marketsim.errors import spans
from marketsim.grid.ac_check import AcCheck
from marketsim.market.offers import Block
from marketsim.schema import Floats
from marketsim.summary import Summarised, count

FORMAT = 1
MOST_SHORTFALLS = 3

LIMIT_WORDS = {
    "flow": ("the flow limit of line", "kVA"),
    "undervoltage": ("the lower voltage limit of bus", "p.u."),
    "overvoltage": ("the upper voltage limit of bus", "p.u."),
    "reverse_flow": ("the sufficient condition on line", "p.u."),
    "lossless_voltage": ("the sufficient condition on the voltage of bus", "p.u."),
    "up_kw": ("the offer up_kw of", "kW"),
    "down_kw": ("the offer down_kw of", "kW"),
    "up_kvar": ("the offer up_kvar of", "kVAr"),
    "down_kvar": ("the offer down_kvar of", "kVAr"),
}


@dataclass(frozen=True)
class Shortfall:
    """By how much the best dispatch misses a limit."""

    kind: str
    element: str
    step: int
    size: float
    unit: str
    phase: str = ""


@dataclass(frozen=True)
class BindingLimit:
    """A limit that holds the dispatch back. One more `unit` of it in this step would save `shadow_price`."""

    kind: str
    element: str
    step: int
    shadow_price: float
    unit: str
    phase: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Summarised):
    """Set-points after regulation and shedding, signed like the schedules, and the model's view of the grid."""

    kw: Floats
    """[step, unit]"""
    kvar: Floats
    shed_kw: Floats
    """[step, unit]; already taken off `kw`."""
    voltage_pu: Floats
    """[step, bus]; with phases, the lowest."""
    bus_price: Floats
    """[step, bus]: the cost of one more kWh there, with the blocks fixed."""
    flow_kw: Floats
    """[step, line]: into the series impedance, away from the PCC."""
    flow_kvar: Floats
    place_kw: Floats
    """`kw` as [step, place]."""
    place_shed_kw: Floats
    pcc_pu: Floats
    """[step]: the voltage that is set at the PCC; with phases, that of the source behind it."""

    def in_short(self) -> list[str]:
        return [f"Dispatch of {len(self.kw)} steps, with the arrays {', '.join(vars(self))}"]


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Summarised):
    """An infeasible outcome has `shortfalls`, and no cost, dispatch or AC check."""

    status: Literal["optimal", "feasible", "infeasible"]
    model: str
    cost: float | None = None
    lower_bound: float | None = None
    accepted: tuple[Block, ...] = ()
    dispatch: Dispatch | None = None
    losses_kwh: float | None = None
    losses_kvarh: float | None = None
    shed_kwh: float | None = None
    iterations: int = 1
    exact: bool | None = None
    phantom_losses_kwh: float = 0.0
    """Losses in the model that the flows do not cause."""
    recovered_steps: tuple[int, ...] = ()
    binding: tuple[BindingLimit, ...] = ()
    shortfalls: tuple[Shortfall, ...] = ()
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    ac: AcCheck | None = None
    ac_cost: float | None = None
    """The cost with the TSO's regulation replaced by what the AC flow draws."""

    def in_short(self) -> list[str]:
        lines = [f"Outcome of the model {self.model}: {self.status}"]
        if self.cost is not None:
            gap = "" if self.gap is None else f", gap {self.gap:.2%}"
            lines.append(
                f"cost {self.cost:,.2f}{gap}, {count(len(self.accepted), 'block')}, {self.shed_kwh:,.1f} kWh shed"
            )
        return [*lines, *(self.ac.in_short() if self.ac else ()), *self.remarks[:3]]

    def during(self, steps: slice) -> "Outcome":
        """With the dispatch and the AC check of the first few steps only."""
        if self.dispatch is None or self.ac is None:
            return self
        return replace(
            self, dispatch=Dispatch(*(v[steps] for v in vars(self.dispatch).values())), ac=self.ac.during(steps)
        )

    @property
    def gap(self) -> float | None:
        if self.cost is None or self.lower_bound is None:
            return None
        return relative_gap(self.cost, self.lower_bound)

    @property
    def remarks(self) -> list[str]:
        """All that a user must be told: the limits that cannot be kept, then the warnings."""
        return [*self.explain_shortfalls(), *self.warnings]

    def explain_shortfalls(self) -> list[str]:
        """A sentence for each limit that cannot be kept; of many of one kind, for the worst few."""
        by_kind: dict[str, dict[str, list[Shortfall]]] = {}
        for shortfall in sorted(self.shortfalls, key=lambda shortfall: -shortfall.size):
            by_kind.setdefault(shortfall.kind, {}).setdefault(shortfall.element, []).append(shortfall)
        sentences = []
        for kind, groups in by_kind.items():
            for element, (worst, *others) in list(groups.items())[:MOST_SHORTFALLS]:
                sentences.append(
                    f"The best dispatch misses {LIMIT_WORDS[kind][0]} '{element}' in steps "
                    f"{spans(s.step for s in (worst, *others))}, by up to {worst.size:.4g} {worst.unit} (step "
                    f"{worst.step})."
                )
            if len(groups) > MOST_SHORTFALLS:
                sentences.append(f"It misses {len(groups) - MOST_SHORTFALLS} more limits of that kind, by less.")
        return sentences

    def to_dict(self) -> dict[str, Any]:
        """The object that `marketsim clear --json` prints."""
        plain = "status model cost lower_bound gap losses_kwh losses_kvarh shed_kwh iterations exact"
        fields = {name: getattr(self, name) for name in [*plain.split(), "phantom_losses_kwh", "seconds"]}
        accepted = [{"aggregator": b.offer.aggregator, "offer": b.offer.name, "start": b.start} for b in self.accepted]
        return {
            "format": FORMAT,
            **fields,
            "accepted": accepted,
            "recovered_steps": list(self.recovered_steps),
            "binding": [asdict(limit) for limit in self.binding],
            "shortfalls": [asdict(shortfall) for shortfall in self.shortfalls],
            "warnings": list(self.warnings),
            "ac": None if self.ac is None else self.ac.to_dict() | {"cost": self.ac_cost},
        }


def relative_gap(cost: float, lower_bound: float) -> float:
    return max(cost - lower_bound, 0.0) / max(abs(cost), abs(lower_bound), 1e-9)
