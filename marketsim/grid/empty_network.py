"""An empty pandapower network. Copying one is ten times as quick as creating it."""

import copy
from functools import cache
from typing import Any


def empty_network(sn_mva: float = 1.0, f_hz: float = 50.0, *, with_types: bool = False) -> Any:
    net = copy.deepcopy(_template(with_types))
    net.sn_mva, net.f_hz = sn_mva, f_hz
    return net


@cache
def _template(with_types: bool) -> Any:
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=with_types)
