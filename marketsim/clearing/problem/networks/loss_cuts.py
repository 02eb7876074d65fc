"""LinDistFlow with active losses at the buses, raised round by round with tangent cuts."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks import lossless
from marketsim.clearing.problem.step import Step
from marketsim.schema import Floats


def build(s: Step) -> None:
    s.m.loss = pyo.Var(s.buses)
    s.require(s.m.loss[i] >= 0 for i in s.buses)
    lossless.build(s, s.m.loss)


@dataclass(frozen=True, eq=False)
class Tangents:
    """One step's cuts: loss ≥ slope @ p − offset, a row for each bus."""

    slope: sparse.csr_array
    offset: Floats


def _half_resistance(day: Day) -> sparse.csr_array:
    """[bus, line]: r/2 at both ends of each line."""
    lines = np.tile(np.arange(len(day.pu.r)), 2)
    ends = np.concatenate([day.tree.parent, day.tree.child])
    return sparse.csr_array((day.pu.r[lines] / 2, (ends, lines)), shape=(len(day.v_min), len(day.pu.r)))


def true_losses(day: Day, p: Floats) -> Floats:
    """L_i = Σ r·p²/2 over the bus's lines, as [step, bus]."""
    return (_half_resistance(day) @ (p**2).T).T


def tangents(day: Day, p: Floats) -> list[Tangents]:
    """L_i ≥ Σ r·p̄·p − Σ r·p̄²/2 at the flows p̄ [step, line]."""
    half_r = _half_resistance(day)
    return [Tangents(sparse.csr_array(half_r * (2 * flows)), half_r @ flows**2) for flows in p]
