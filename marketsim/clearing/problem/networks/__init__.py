"""The network models. Each is a function that adds a grid to a `Step`."""

from collections.abc import Callable

from marketsim.clearing.problem.networks import loss_cuts, lossless, socp, socp_sufficient
from marketsim.clearing.problem.step import Step

NETWORKS: dict[str, Callable[[Step], None]] = {
    "lossless": lossless.build,
    "loss-cuts": loss_cuts.build,
    "socp": socp.build,
    "socp-sufficient": socp_sufficient.build,
    "auto": socp.build,
}
