"""The DSO buys blocks whole: response and rebound."""

from marketsim.agents.designs.base import Design


class Asymmetric(Design):
    buys_blocks = True
