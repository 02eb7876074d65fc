"""Blocks of any shape, in files and in every way of clearing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_cases import brute_force, random_case

import marketsim
from marketsim import InputError, Settings, clear
from marketsim.market.offers import SHAPE_COLUMNS, ShapedOffer
from marketsim.market.rebound import Rebound

SHAPES = [(5.0, 0.0, 0.0, -5.0), (-2.0, 4.5, -1.5, -1.0), (3.0, 1.0, -4.0)]


def shaped(offer, shape_kw):
    return ShapedOffer(**offer.model_dump(exclude=set(SHAPE_COLUMNS)), shape_kw=shape_kw)


def shaped_case(seed):
    case = random_case(seed)
    return replace(case, offers=(case.offers[0], *map(shaped, case.offers[1:], SHAPES)))


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_equals_brute_force_and_a_general_solver(seed):
    case = shaped_case(seed)
    assert clear(case, Settings(gap=1e-6)).cost == pytest.approx(brute_force(case, "socp"), rel=1e-5)
    for model, solver in (("lossless", "highs"), ("loss-cuts", "highs"), ("socp-sufficient", "scip")):
        assert clear(case, Settings(model=model)).cost == pytest.approx(
            clear(case, Settings(model=model, solver=solver)).cost, rel=1e-3
        )


def test_two_parts_written_as_a_shape_clear_the_same(tmp_path):
    case = marketsim.read_case("six-node")
    marketsim.write_case(replace(case, offers=tuple(shaped(o, o.relief_kw.tolist()) for o in case.offers)), tmp_path)
    again = marketsim.read_case(tmp_path)
    assert (
        again.table("offers").direction.isna().all()
        and len(again.replace(offers=again.table("offers")[:1]).offers) == 1
    )
    assert clear(again).cost == pytest.approx(clear(case).cost, rel=1e-4)
    marketsim.write_case(case, tmp_path)
    assert marketsim.read_case(tmp_path).offers == case.offers


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda shapes: shapes[shapes.step != 2], "lacks step 2"),
        (lambda shapes: pd.concat([shapes, shapes[:1]]), "also stands in row"),
        (lambda shapes: shapes.assign(relief_kw=["x", *shapes.relief_kw[1:]]), r"(?s)^(?!.*lacks step).*'x'"),
        (lambda shapes: shapes[4:], "give the offer rows in shapes.csv"),
        (lambda shapes: shapes.assign(relief_kw=0), "0 in every step"),
        (lambda shapes: pd.concat([shapes, shapes[:1].assign(offer="o0")]), "also has rows in the table shapes"),
    ],
)
def test_faults_in_shapes_are_named(change, message):
    case = marketsim.Case(**{name: getattr(shaped_case(0), name) for name in marketsim.Case.__dataclass_fields__})
    with pytest.raises(InputError, match=message):
        case.replace(shapes=change(case.table("shapes")))


@pytest.mark.parametrize("keys", [{}, {"duration_minutes": 120}, {"power_ratio": 0.3}])
@pytest.mark.parametrize("payback", [0.7, 1.3])
def test_payback_costs_energy_whichever_way_a_block_begins(payback, keys):
    offers = (
        Rebound(payback_ratio=payback, **keys)
        .on_case(replace(c := shaped_case(0), offers=(*c.offers, *random_case(1).offers)))
        .offers
    )
    assert {offer.direction for offer in offers} == {"up", "down"}
    for offer in offers:
        assert -np.minimum(offer.relief_kw, 0).sum() == pytest.approx(payback * np.maximum(offer.relief_kw, 0).sum())
