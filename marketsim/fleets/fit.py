"""Fit an RC model to measured power and temperatures, and judge it on data that the fit never saw."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from marketsim.errors import InputError
from marketsim.fleets.device import DeviceKind, Network
from marketsim.fleets.kinds.fitted import FittedOneMass, FittedTwoMass
from marketsim.schema import Floats

HELD_OUT = 0.25
LEAST_ROWS = 48
# A parameter counts as identified if one standard error changes it by less than this factor.
MOST_UNCERTAINTY = 2.0
NO_DIRECT_LOSS_K_PER_KW = 1e6


@dataclass(frozen=True, eq=False)
class Measurements:
    """Evenly spaced. Power, ambient temperature and sun hold from their row until the next."""

    step_hours: float
    power_kw: Floats
    inside_c: Floats
    ambient_c: Floats
    sun_kw_per_m2: Floats | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    device: DeviceKind
    total_resistance_k_per_kw: float
    simulated_c: Floats
    """The model run freely from the first row, on the measured inputs alone."""
    training_rows: int
    training_error_k: float
    held_out_error_k: float
    """Root mean square, of the free run."""
    naive_error_k: float
    """The same for the guess that the temperature stays at its mean in training."""
    uncertainty: float
    """The factor by which one standard error changes the least certain parameter."""


def fit_model(data: Measurements, masses: int | None = None) -> Fit:
    """With `masses` left open, two are kept only if the data identifies them and they fit clearly better."""
    _check_excitation(data)
    fits = [
        min((_fit(data, count, sign) for sign in (1.0, -1.0)), key=lambda fit: fit.training_error_k)
        for count in ((masses,) if masses else (1, 2))
    ]
    sound = [fit for fit in fits if fit.uncertainty < MOST_UNCERTAINTY]
    if not sound:
        raise InputError(
            "These measurements do not identify the model: other values of R or C fit them about as well. "
            "Measure for longer, with the power switched on and off for hours at a time."
        )
    best = sound[-1] if sound[-1].training_error_k < 0.8 * sound[0].training_error_k else sound[0]
    spread_k = max(float(data.inside_c.std()), best.naive_error_k)
    if (
        best.held_out_error_k > 0.7 * spread_k
        or best.training_error_k > 0.7 * data.inside_c[: best.training_rows].std()
    ):
        raise InputError(
            f"Power and ambient temperature do not explain this temperature: the best model misses held-out data by "
            f"{best.held_out_error_k:.2g} K, and the temperature only varies by {spread_k:.2g} K. "
            "Check the columns, or add the sun."
        )
    return best


def _check_excitation(data: Measurements) -> None:
    if len(data.inside_c) < LEAST_ROWS:
        raise InputError(
            f"There are {len(data.inside_c)} rows, and a fit needs at least {LEAST_ROWS}. Measure for longer."
        )
    training = slice(round(len(data.inside_c) * (1 - HELD_OUT)))
    if data.power_kw[training].std() <= 0.02 * np.abs(data.power_kw).max():
        raise InputError(
            "The power hardly changes in the first three quarters of the data, so its effect cannot be identified. "
            "Measure with the device switched on and off."
        )
    if data.inside_c[training].std() < 0.01:
        raise InputError(
            "The inside temperature hardly changes, so no thermal mass can be identified. Check its column."
        )


def _simulate(data: Measurements, theta: Floats, masses: int, sign: float) -> Floats:
    """θ is ln C, ln R (and ln C₂, ln R₂), the first temperature of each mass less the measured, and the sun's area."""
    from scipy.signal import lfilter

    c1, r1, *second = np.exp(theta[: 2 * masses])
    if second:  # inside —R— structure —R₂— ambient
        network = Network(np.array([[c1, second[0]]]), np.array([[0, 1 / second[1]]]), np.array([1 / r1]))
    else:
        network = Network(np.array([[c1, 1.0]]), np.array([[1 / r1, 0]]), np.zeros(1))
    decay, gain = (matrix[0] for matrix in network.discretise(data.step_hours))
    heat_kw = np.outer(network.loss_kw_per_k[0], data.ambient_c)
    heat_kw[0] += sign * data.power_kw + (0 if data.sun_kw_per_m2 is None else theta[-1] * data.sun_kw_per_m2)
    first_c = data.inside_c[0] + np.resize(theta[2 * masses : 3 * masses], 2)
    rates, modes = np.linalg.eig(decay)
    drive = np.linalg.solve(modes, np.column_stack([first_c, (gain @ heat_kw)[:, :-1]]))
    return np.real(sum(modes[0, k] * lfilter([1], [1, -rates[k]], drive[k]) for k in range(2)))


def _fit(data: Measurements, masses: int, sign: float) -> Fit:
    rows = round(len(data.inside_c) * (1 - HELD_OUT))
    resistance = max(np.abs(data.inside_c - data.ambient_c).mean(), 1.0) / np.abs(data.power_kw).mean()

    def from_guess(tau_hours: float) -> OptimizeResult:
        capacity = tau_hours / resistance
        physical = np.log(
            [capacity, resistance] if masses == 1 else [capacity / 10, resistance / 10, capacity, resistance]
        )
        guess = np.append(physical, np.zeros(masses + (data.sun_kw_per_m2 is not None)))
        reach = np.where(np.arange(len(guess)) < len(physical), 9.0, 100.0)
        return least_squares(
            lambda theta: (_simulate(data, theta, masses, sign) - data.inside_c)[:rows],
            guess,
            bounds=(guess - reach, guess + reach),
        )

    found = min((from_guess(steps * data.step_hours) for steps in (10, 100, 1000)), key=lambda result: result.cost)
    simulated_c = _simulate(data, found.x, masses, sign)
    errors_k = simulated_c - data.inside_c
    values = np.exp(found.x[: 2 * masses])
    return Fit(
        device=_device(data, values, sign),
        total_resistance_k_per_kw=float(values[1::2].sum()),
        simulated_c=simulated_c,
        training_rows=rows,
        training_error_k=_rms(errors_k[:rows]),
        held_out_error_k=_rms(errors_k[rows:]),
        naive_error_k=_rms(data.inside_c[rows:] - data.inside_c[:rows].mean()),
        uncertainty=_uncertainty(found, 2 * masses),
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _uncertainty(found: OptimizeResult, physical: int) -> float:
    """Successive errors are alike, so the rows count for fewer independent ones."""
    errors = found.fun
    alike = np.clip(errors[1:] @ errors[:-1] / max(errors @ errors, 1e-300), 0, 0.95)
    _, strengths, directions = np.linalg.svd(found.jac, full_matrices=False)
    variance = ((directions[:, :physical] / np.maximum(strengths, 1e-12)[:, None]) ** 2).sum(axis=0)
    noise_k = max(_rms(errors), 1e-3) * np.sqrt((1 + alike) / (1 - alike))
    return float(np.exp(min(noise_k * np.sqrt(variance.max()), 50)))


def _device(data: Measurements, values: Floats, sign: float) -> DeviceKind:
    """Measurements say nothing of comfort, so the band is a starting point: the median temperature ± 2 K."""
    middle_c = round(float(np.median(data.inside_c)), 1)
    common = {
        "cooling": sign < 0,
        "capacity_kwh_per_k": values[0],
        "rated_kw": np.abs(data.power_kw).max(),
        "ambient_c": float(data.ambient_c.mean()) if data.ambient_c.std() < 0.5 and sign < 0 else None,
        "set_point_c": middle_c,
        "deadband_k": 0.8,
        "comfort_min_c": middle_c - 2,
        "comfort_max_c": middle_c + 2,
    }
    if len(values) == 2:
        return FittedOneMass.model_validate(common | {"resistance_k_per_kw": values[1]})
    second = dict(
        zip(("coupling_k_per_kw", "structure_kwh_per_k", "structure_resistance_k_per_kw"), values[1:], strict=True)
    )
    return FittedTwoMass.model_validate(common | second | {"resistance_k_per_kw": NO_DIRECT_LOSS_K_PER_KW})
