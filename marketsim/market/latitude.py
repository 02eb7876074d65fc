"""What a fleet can do on one day, in a form that a linear program can use."""

from dataclasses import dataclass

from scipy import sparse

from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Latitude:
    """Linear constraints on variables x of the fleet's own. With all of them 0, it keeps to its baseline."""

    least: Floats
    most: Floats
    balances: sparse.csr_array
    """balances @ x = 0"""
    relief_kw: sparse.csr_array
    """[step, variable]"""
    owed_kwh: Floats
    """owed_kwh @ x is what it must still draw when the horizon ends."""
    reluctance_kwh: Floats
    """Breaks ties towards the baseline. It is weighed like energy shifted, but nobody is paid for it."""
