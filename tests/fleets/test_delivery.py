"""With perfect forecasts, fleets deliver what they offer."""

import numpy as np
import pytest

from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.delivery import steer
from marketsim.fleets.fleet import Fleet
from marketsim.fleets.interface import Menu
from marketsim.fleets.members import Members
from marketsim.fleets.menu import derive_menu
from marketsim.market.offers import Block
from marketsim.market.rebound import Rebound

HOURS = (np.arange(96) + 0.5) / 4


def random_day(kind, seed):
    random = np.random.default_rng(seed)
    default = KINDS[kind]()
    varied = {
        name: getattr(default, name) * random.uniform(0.85, 1.15)
        for name in ("capacity_kwh_per_k", "resistance_k_per_kw", "rated_kw")
    }
    fleet = Fleet(KINDS[kind](**varied, scatter=random.uniform(0.05, 0.25)), Members.at_one_bus(1000), 15, [random])
    outdoor_c = random.uniform(-10, 10) - random.uniform(1, 5) * np.cos((HOURS - 3) * np.pi / 12)
    state = fleet.warm_up(fleet.conditions(HOURS, outdoor_c, [random]), [random])
    conditions = fleet.conditions(HOURS, outdoor_c, [random])
    baseline = fleet.simulate(state, conditions)
    return fleet, state, conditions, baseline, derive_menu("a", fleet, baseline, outdoor_c, Menu(), Rebound()), random


def delivery_errors(kind, seed):
    """For every offer, from a random start and again right after its recovery: energy errors, and K outside the
    band.
    """
    fleet, state, conditions, baseline, offers, random = random_day(kind, seed)
    for offer in offers:
        blocks = [Block(offer, int(random.integers(offer.first_start, offer.last_start + 1)))]
        again, design = blocks[0].busy.stop + 1, offer.name.split("-from")[0]
        blocks += [
            Block(o, again) for o in offers if o.name.startswith(design) and o.first_start <= again <= o.last_start
        ]
        run = fleet.simulate(state, conditions, *steer(baseline.power_kw, blocks))
        outside_k = max(fleet.kind.comfort_min_c - run.min_c.min(), run.max_c.max() - fleet.kind.comfort_max_c)
        for block in blocks:
            promised_kw = block.on_day(len(HOURS))
            for part in (promised_kw > 0, promised_kw < 0):
                yield (
                    abs((baseline.power_kw - run.power_kw)[part].sum() / promised_kw[part].sum() - 1),
                    outside_k,
                    block,
                )


@pytest.mark.parametrize("kind", ["heat_pump", "water_heater", "fridge", "supermarket"])
@pytest.mark.parametrize("seed", range(4))
def test_every_offer_is_delivered_within_5_percent_and_again_after_recovery(kind, seed):
    errors, outside_k, blocks = zip(*delivery_errors(kind, seed), strict=True)
    assert len(errors) > 100
    assert {block.offer.direction for block in blocks} == {"up", "down"}
    assert max(errors) <= 0.05
    assert max(outside_k) <= 1e-9
