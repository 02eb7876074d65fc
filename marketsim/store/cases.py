"""Write a case folder."""

from pathlib import Path

import numpy as np
import yaml

from marketsim.grid.feeder import Bus, Line
from marketsim.inputs.cases import StepPrice
from marketsim.market.case import Case
from marketsim.market.offers import Offer, Unit
from marketsim.store.files import write_by_step, write_csv, write_file, write_records
from marketsim.validation import field_names


def write_case(case: Case, folder: str | Path) -> None:
    """Write a case so that `read_case` gives the same numbers back, bit for bit."""
    folder = Path(folder)
    header = {name: getattr(case, name) for name in ("name", "currency", "step_minutes", "shedding_price")}
    content = {"format": 1, **header, "clearing": case.settings.model_dump(exclude_defaults=True)}
    write_file(folder / "case.yaml", yaml.safe_dump(content, sort_keys=False, allow_unicode=True))
    write_records(folder / "buses.csv", Bus, case.feeder.buses)
    write_records(folder / "lines.csv", Line, case.feeder.lines)
    write_records(folder / "units.csv", Unit, case.units)
    write_records(folder / "offers.csv", Offer, case.offers)
    names = [unit.name for unit in case.units]
    write_by_step(folder / "schedule_kw.csv", names, case.schedule_kw)
    write_by_step(folder / "schedule_kvar.csv", names, case.schedule_kvar)
    up, down = case.step_up_price, case.step_down_price
    given = np.argwhere(np.isfinite(up) | np.isfinite(down)).tolist()
    write_csv(
        folder / "prices.csv",
        field_names(StepPrice),
        ([t + 1, names[u], float(up[t, u]), float(down[t, u])] for t, u in given),
    )
