"""What a branch would be if its load were balanced. The balanced network models read only this."""

from dataclasses import dataclass

import numpy as np

from marketsim.grid.phases.network import NEUTRAL, PHASES, Element

POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Equivalent:
    """In p.u. of 1 kVA, over all phases."""

    impedance: complex
    shunt: complex
    rated_kva: float
    ratio: float = 1.0

    @classmethod
    def in_parallel(cls, parts: list["Equivalent"]) -> "Equivalent":
        """They share the current by their admittances, and the first to reach its rating sets the limit."""
        admittance = sum(1 / part.impedance for part in parts)
        rated_kva = min(part.rated_kva * abs(admittance * part.impedance) for part in parts)
        return cls(1 / admittance, sum(part.shunt for part in parts), rated_kva, parts[0].ratio)

    @staticmethod
    def of_source(source: Element) -> complex:
        return _own_less_mutual(np.linalg.inv(source.admittance)) / 3


def _own_less_mutual(matrix: np.ndarray) -> complex:
    """For three phases, this is the positive-sequence value."""
    count, own = len(matrix), matrix.trace()
    return complex(own / count - ((matrix.sum() - own) / (count * (count - 1)) if count > 1 else 0))


def of_line(element: Element, bus: str, rated_kva: float) -> Equivalent:
    """A lateral carries all its power on the few phases that it has."""
    here = [k for k, (own, _) in enumerate(element.terminals) if own == bus]
    conductors = [element.terminals[k][1] for k in here]
    phases = [k for k, conductor in enumerate(conductors) if conductor in PHASES]
    admittance = element.admittance[np.ix_(here, here)]
    impedance = np.linalg.pinv(admittance)
    each = _own_less_mutual(impedance[np.ix_(phases, phases)])
    if len(phases) == 1 and NEUTRAL in conductors:
        phase, neutral = phases[0], conductors.index(NEUTRAL)
        each += impedance[neutral, neutral] - 2 * impedance[phase, neutral]
    voltage = np.array([POSITIVE[PHASES.index(own)] if own in PHASES else 0 for _, own in element.terminals])
    is_symmetric = sorted(conductors * 2) == sorted(conductor for _, conductor in element.terminals)
    shunt = voltage.conj() @ element.admittance @ voltage if is_symmetric else 0
    return Equivalent(each / len(phases), complex(shunt), rated_kva)


def of_transformer(element: Element, high_bus: str, ratio: float, rated_kva: float) -> Equivalent:
    """The winding's phase shift changes no magnitude in a radial grid, and is left out."""
    voltage = np.array([POSITIVE[PHASES.index(own)] if own in PHASES else 0 for _, own in element.terminals])
    is_high = np.array([bus == high_bus for bus, _ in element.terminals])
    sides = np.array([voltage * is_high * ratio, voltage * ~is_high])
    (high, forth), (back, low) = sides.conj() @ element.admittance @ sides.T
    series = np.sqrt(forth * back)
    series *= np.sign((series * low.conjugate()).real)
    return Equivalent(complex(1 / series), complex(high + low - 2 * series), rated_kva, ratio)
