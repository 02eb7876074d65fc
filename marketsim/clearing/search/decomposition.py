"""The fast way to solve a day: search for the blocks, and solve the steps one by one."""

from collections.abc import Callable

from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.benders import Search
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.steps.costs import Steps


class Decomposition:
    def __init__(self, starts: Starts, steps: Steps, deadline: float, tell: Callable[[str], None]) -> None:
        self.starts, self.steps = starts, steps
        self.search = Search(starts, steps, deadline, tell)

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        self.steps.add_loss_cuts(by_step)
        self.search.restart(in_ac=False)

    def solve(self) -> Solution:
        search, in_ac = self.search, self.starts.day.settings.model == "auto"
        tight = search.relax()
        if tight or not in_ac:
            search.find_whole_blocks()
        bound = search.bound
        if in_ac and not (tight and search.exact):
            # Cuts from recovered steps hold only near their own point: they guide the search, but prove nothing.
            search.restart(in_ac=True)
            search.relax()
            search.find_whole_blocks()
        steps = self.steps.solve(self.starts.relief_of(search.x), in_ac=in_ac)
        proven = search.cost - bound <= search.tolerance
        return Solution(self.steps.compiled, search.x, steps, bound, proven, search.timed_out and not proven)
