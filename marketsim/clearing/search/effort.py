"""The search's tuning numbers. All are counts of work, so a result never depends on the machine's speed."""

from dataclasses import dataclass

PRICING_ROUNDS = 4
"""How often the linear relaxation takes in new starts before it gets new cuts."""
SAMPLED_DEPTHS = (-0.6, 0.8)
"""The steps are tried from this share of the fleets' deepest rebound to this share of their deepest relief."""
SAMPLE_SCATTER = 0.3
LEAST_AGGREGATORS_TO_SPLIT = 5
SAMPLE_ROUGHNESS = 5
"""The cuts from those samples may be this many times as rough as others."""
LEAST_SCALE_SHARE = 0.2
"""The cuts' precision goes by the relaxation's bound, but by at least this share of the best cost."""
PENALTIES = (100, 10_000)
"""Prices of missing a limit, in multiples of the case's highest price.

A low one keeps the numbers well scaled; the high one is tried before a day is called infeasible.
"""
MOST_LOSS_ROUNDS = 20
VOLTAGE_SHARE = 0.1
"""A bus belongs to a voltage limit's zone if it moves that voltage by this share of what the limit's own bus does."""
TYING_SHARE = 0.05
"""Zones that each get this much of one aggregator's relief are planned as one."""

CHAIN_STYLES = ((0.4, 0.04), (1.5, 0.3), (3.0, 1.0), (2.0, 0.4))
"""Chains take turns: the first temperature, in blocks' premiums, and the share of congestion's cost felt at first.

Where shedding is near, good choices lie behind walls that only a soft start gets over.
"""
COLDEST = 0.03
"""The last temperature, in blocks' premiums."""
FROZEN = 1e-6
"""The temperature at which a chain settles, in the same unit."""
LEAST_PREMIUM_SHARE = 0.01
"""A premium counts as at least this share of what a typical wrong block costs."""
REBUILD_SHARE = 0.9
"""The chains' arrays are built anew once only this share of their starts is still promising."""
STARTS_FOR_ALL_REDRAWS = 2000
"""With fewer starts, a chain is shorter in proportion."""
FIRST_ROUND_SHARE = 0.3
"""Of a chain's length, while the cuts are still rough."""
LEAST_REDRAWS = 10
SETTLING_REDRAWS = 3
"""These end a chain, at next to no temperature."""
SECOND_SEEDS, RUGGED_SEEDS = 100, 200
"""The first seeds of the later rounds of annealing."""
MISLEADING_SHARE = 0.01
"""The cuts misled a round if they were off by this share of the cost."""

MOST_JOINT_STATES = 1.5e8
"""Of an exact plan, over all steps."""
MOST_PLAYERS_IN_TURN = 12
"""With more aggregators, the groups that are planned again are drawn at random."""
TRIES_IN_VAIN_EACH = 8
"""Planning again ends after so many fruitless groups for each aggregator."""
LUCK = (0.5, 1.5)
"""Each start's regret is multiplied by a random number in this range, so that each try keeps other starts."""
FIRST_BEAM = 500
BEAM_GROWTH = 5
HELPFUL_GAP_SHARE = 0.9
"""A beam is widened further only if it left less than this share of the gap."""
BEAMS_WITHIN_A_STEP = 3
"""Within a step there is room for so many beams of labels."""
MOST_LABELLED_AGGREGATORS = 16
RETAINER = 0.002
"""In a zone's bound, a copy's price holds this share of the highest price, so that it stays put where its unit does."""


@dataclass(frozen=True)
class Effort:
    relaxed_rounds: int
    """Rounds of cuts for the linear relaxation."""
    samples: int
    """Reliefs at which the steps are tried beforehand, where solving them is cheap."""
    annealing_rounds: int
    redraws: int
    """How often each aggregator draws its day anew, in each chain of a round of annealing."""
    rugged_rounds: int
    """More of them where the gap stays wide, since good choices then lie far apart."""
    replans: int
    """Most groups of three aggregators that are planned exactly."""
    states: int
    """Most states of one aggregator in such a group."""
    beam: int
    """Most labels kept in a step."""
    exact_rounds: int
    """Rounds of cuts for an exact plan, or for labelling."""
    passes: int
    """How often the zones are planned in turn."""
    precision: float = 2e-3
    """Relative error of the cuts before a proof. Fewer cuts make the search quicker."""
    repeats: int = 3
    """The rounds that are not rugged end once so many chains have found the best choice again."""
    rugged_gap: float = 0.1
    rugged_work: int = 600_000
    """Most rugged rounds × starts."""
    chains: int = 2
    whole_feeder_work: int = 1500
    """From this many buses × zones, each zone is planned on its own part of the feeder."""
    learning_rounds: int = 14
    """Extra rounds of annealing, for as long as it finds limits that the cuts did not know."""


EFFORTS = {
    "quick": Effort(
        relaxed_rounds=4,
        samples=3,
        annealing_rounds=2,
        redraws=60,
        rugged_rounds=4,
        replans=0,
        states=0,
        beam=0,
        exact_rounds=0,
        passes=1,
        precision=1e-2,
    ),
    "normal": Effort(
        relaxed_rounds=12,
        samples=5,
        annealing_rounds=10,
        redraws=250,
        rugged_rounds=50,
        replans=18,
        states=30,
        beam=1500,
        exact_rounds=12,
        passes=1,
    ),
    "thorough": Effort(
        relaxed_rounds=20,
        samples=12,
        annealing_rounds=40,
        redraws=500,
        rugged_rounds=100,
        replans=300,
        states=60,
        beam=100_000,
        exact_rounds=30,
        passes=2,
        repeats=12,
        precision=5e-4,
    ),
}
