"""Which points a study visits, and the sensitivity indices that its design allows."""

import math
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.scenario.study import Study
from marketsim.schema import MAX_STUDY_POINTS, Floats

MORRIS_LEVELS = 4
SAMPLING_SEED = 1


def list_points(study: Study) -> list[dict[str, Any]]:
    """Each point's changes. `one-at-a-time` begins with the unchanged scenario."""
    parameters, count = study.parameters, len(study.parameters)
    size = {
        "grid": math.prod(len(p.steps) for p in parameters.values()),
        "one-at-a-time": 1 + sum(len(p.steps) for p in parameters.values()),
        "morris": study.samples * (count + 1),
        "sobol": study.samples * (count + 2),
    }[study.design] * len(study.seeds)
    if size > MAX_STUDY_POINTS:
        raise InputError(
            f"The study has {size:,} runs, and the limit is {MAX_STUDY_POINTS:,}. Use fewer values, or a morris design."
        )
    if study.design == "grid":
        return [
            dict(zip(parameters, values, strict=True)) for values in product(*(p.steps for p in parameters.values()))
        ]
    if study.design == "one-at-a-time":
        return [{}, *({key: value} for key, p in parameters.items() for value in p.steps)]
    return [
        {key: p.at(share) for (key, p), share in zip(parameters.items(), row, strict=True)} for row in _shares(study)
    ]


def _problem(study: Study) -> dict[str, Any]:
    return {
        "num_vars": len(study.parameters),
        "names": list(study.parameters),
        "bounds": [[0, 1]] * len(study.parameters),
    }


def _shares(study: Study) -> Floats:
    from SALib.sample import morris, sobol

    if study.design == "morris":
        return morris.sample(_problem(study), study.samples, num_levels=MORRIS_LEVELS, seed=SAMPLING_SEED)
    return sobol.sample(_problem(study), study.samples, calc_second_order=False, seed=SAMPLING_SEED)


def sensitivity_indices(study: Study, response: Floats) -> pd.DataFrame:
    """Morris's μ* and σ, per whole range of a parameter, or Sobol's first-order and total indices; with 95 %
    intervals.
    """
    from SALib.analyze import morris, sobol

    if study.design not in ("morris", "sobol") or not np.isfinite(response).all() or np.ptp(response) == 0:
        return pd.DataFrame({"parameter": []})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if study.design == "morris":
            found = morris.analyze(
                _problem(study), _shares(study), response, num_levels=MORRIS_LEVELS, seed=SAMPLING_SEED
            )
            names = {"mu_star": "mu_star", "mu_star_conf": "mu_star_ci95", "mu": "mu", "sigma": "sigma"}
        else:
            found = sobol.analyze(_problem(study), response, calc_second_order=False, seed=SAMPLING_SEED)
            names = {"ST": "total", "ST_conf": "total_ci95", "S1": "first_order", "S1_conf": "first_order_ci95"}
    return pd.DataFrame(
        {"parameter": list(study.parameters)}
        | {ours: np.asarray(found[theirs], float) for theirs, ours in names.items()}
    )
