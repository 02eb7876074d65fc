"""The device file that `marketsim fit` writes."""

from pathlib import Path

import yaml

from marketsim.fleets.fit import Fit
from marketsim.store.files import write_file

SIGNATURE = "# Fitted by marketsim"


def write_device(path: Path, fit: Fit) -> None:
    parameters = {
        k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in fit.device.model_dump(exclude_none=True).items()
    }
    head = (
        f"{SIGNATURE}; on held-out data it is off by {fit.held_out_error_k:.2g} K (RMS).\n"
        "# The fit cannot know the set point and the comfort band: edit them.\n"
        "# cop is 1, so R and C are per kW as measured.\n"
    )
    write_file(
        path, head + yaml.safe_dump({"format": 1, "device": fit.device.name, "parameters": parameters}, sort_keys=False)
    )
