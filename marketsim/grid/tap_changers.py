"""What a pandapower network says about its tap changers, and about the bands that its controllers keep."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.grid.feeder import Feeder, Tap

BAND_COLUMNS = ["band_min_pu", "band_max_pu"]
DEAD_BAND_PU = 1e-3
"""Beyond half a position either side of a set point, as pandapower's own controller has it."""


def with_bands_as_columns(net: Any) -> None:
    """Copy the bands of its tap controllers into the table trafo, where they outlast the controllers' objects."""
    net.trafo[BAND_COLUMNS] = net.trafo.reindex(columns=BAND_COLUMNS).astype(float)
    for _, row in net.get("controller", pd.DataFrame()).iterrows():
        own = vars(row["object"]) if hasattr(row["object"], "__dict__") else {}
        if not (row["in_service"] and own.get("element") == "trafo" and own.get("side") == "lv"):
            continue
        for k, index in enumerate(np.atleast_1d(own["element_index"])):
            low, high, middle = (
                np.resize(np.array(getattr(row["object"], name, None), dtype=float), k + 1)[k]
                for name in ("vm_lower_pu", "vm_upper_pu", "vm_set_pu")
            )
            net.trafo.loc[index, BAND_COLUMNS] = (low, high) if low < high else _around(net.trafo.loc[index], middle)


def _around(trafo: pd.Series, middle_pu: float) -> tuple[float, float]:
    half_pu = abs(trafo.tap_step_percent) / 200 + DEAD_BAND_PU
    return middle_pu - half_pu, middle_pu + half_pu


def read_taps(feeder: Feeder) -> tuple[Tap, ...]:
    """Of the transformers that feed a lower voltage, and that state their positions. Parallel ones move together."""
    assert feeder.origin
    taps = []
    for line in feeder.lines:
        table, index = next(iter(feeder.origin.elements[line.name]), ("", 0))
        if table != "trafo" or not feeder.steps_down(line.name) or line.equivalent:
            continue
        trafo = feeder.origin.net.trafo.loc[index]
        if not (positions := _positions(trafo)):
            continue
        low, high = _numbers(trafo, *BAND_COLUMNS)
        if np.isnan(low) and _numbers(trafo, "autoTap")[0] > 0 and str(trafo.get("autoTapSide")).lower() == "lv":
            low, high = _around(trafo, _numbers(trafo, "autoTapSetp")[0])
        band = {"v_min_pu": low, "v_max_pu": high} if low < high else {}
        with suppress(InputError):  # values that no real tap has count as none
            taps.append(Tap(line=line.name, **positions, **band))
    return tuple(taps)


def raises_by(trafo: pd.Series) -> int:
    """The change of tap_pos that raises the lower side."""
    return 1 if (trafo.tap_side == "lv") == (trafo.tap_step_percent > 0) else -1


def _positions(trafo: pd.Series) -> dict[str, Any]:
    """Empty without a tap that changes the ratio."""
    values = _numbers(trafo, "tap_min", "tap_pos", "tap_max", "tap_neutral", "tap_step_percent")
    least, position, most, neutral, percent = values
    has_ratio = trafo.get("tap_changer_type") != "Ideal" and str(trafo.get("tap_side")) in ("hv", "lv")
    if not (has_ratio and np.isfinite(values).all() and percent and least < most):
        return {}
    lowering, raising = np.maximum([position - least, most - position], 0).astype(int)[:: raises_by(trafo)].tolist()
    step_percent = abs(100 * percent / (100 + (position - neutral) * percent))
    return {"step_percent": step_percent, "raising": raising, "lowering": lowering, "side": trafo.tap_side}


def _numbers(row: pd.Series, *columns: str) -> np.ndarray:
    return pd.to_numeric(row.reindex(columns), errors="coerce").to_numpy(float, na_value=np.nan)
