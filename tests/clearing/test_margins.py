"""A margin in a case clears as a tighter limit does, but only in its own step."""

from dataclasses import replace

import pandas as pd
import pytest
from random_cases import by_clarabel, random_case

import marketsim
from marketsim import Settings, clear
from marketsim.market.margins import Margin

BAND = {"undervoltage": ("v_min_pu", 0.045), "overvoltage": ("v_max_pu", -0.048)}


def tightened(case, kind):
    """The case with margins in every step, and the one with tighter limits instead."""
    feeder = case.feeder
    if kind == "overload":
        sizes = {"l1": 0.2 * feeder.lines[0].limit_kva}
        tighter = replace(feeder, lines=(feeder.lines[0].derated(0.8), *feeder.lines[1:]))
    else:
        limit, change = BAND[kind]
        sizes = {bus.name: abs(change) for bus in feeder.buses[1:]}
        buses = (bus.model_copy(update={limit: getattr(bus, limit) + change}) for bus in feeder.buses[1:])
        tighter = replace(feeder, buses=(feeder.buses[0], *buses))
    steps = range(1, case.steps + 1)
    margins = (Margin(step=t, kind=kind, element=name, size=size) for t in steps for name, size in sizes.items())
    return replace(case, margins=tuple(margins)), replace(case, feeder=tighter)


@pytest.mark.parametrize("kind", ["overload", "undervoltage", "overvoltage"])
@pytest.mark.parametrize("keys", [{}, {"model": "lossless"}, {"model": "lossless", "solver": "highs"}])
def test_a_margin_is_a_tighter_limit(kind, keys):
    case, settings = random_case(4, steps=3, solar=kind == "overvoltage"), Settings(gap=1e-6, **keys)
    with_margins, tighter = (clear(one, settings).cost for one in tightened(case, kind))
    assert with_margins == pytest.approx(tighter, rel=1e-4) and tighter > clear(case, settings).cost + 0.01


@pytest.mark.parametrize("rule", ["apparent", "active", "current"])
def test_it_holds_in_its_step_alone(rule, tmp_path):
    case = replace(random_case(4, steps=3), offers=(), settings=Settings(line_limit=rule))
    margin = Margin(step=2, kind="overload", element="l1", size=0.5 * case.feeder.lines[0].limit_kva)
    marketsim.write_case(replace(case, margins=(margin,)), tmp_path)
    plain, ac = clear(case).ac.loading_percent[:, 0], clear(marketsim.read_case(tmp_path)).ac
    cautious, kept_percent = ac.loading_percent[:, 0], 50 / (ac.voltage_pu[1, 1] if rule == "current" else 1)
    assert cautious == pytest.approx([plain[0], 100 - kept_percent, plain[2]], abs=1e-3) and plain[1] > 60
    if rule == "current":  # the cone is (S·v − margin)(S − margin), which is tighter by a term of second order
        cautious[1] = 100 * (0.5 - 0.25 / ac.voltage_pu[1, 1] ** 2) ** 0.5
    with by_clarabel():
        assert clear(marketsim.read_case(tmp_path)).ac.loading_percent[:, 0] == pytest.approx(cautious, abs=1e-2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1, "overload", "b1", 1), "column element: there is no line 'b1'"),
        ((9, "overload", "l1", 1), "column step: the schedule has only 6 steps"),
        ((1, "undervoltage", "b1", 2), "column size: 2 leaves no room"),
    ],
)
def test_faults_are_named(tmp_path, row, message):
    marketsim.write_case(random_case(0), tmp_path)
    pd.DataFrame([row], columns=["step", "kind", "element", "size"]).to_csv(tmp_path / "margins.csv", index=False)
    with pytest.raises(marketsim.InputError, match=message):
        marketsim.read_case(tmp_path)
