"""The random numbers, bounds and linearity test on which networks rest."""

import numpy as np
import pytest
from networks import MECHANISMS
from nmodl_patch import read
from scipy import stats

from rdhpc.model import network
from rdhpc.model.description import Setting
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import ZERO
from rdhpc.model.interval import bounds
from rdhpc.model.linearity import shared_increments
from rdhpc.model.mechanism import parameter, substituted
from rdhpc.model.parser import parse
from rdhpc.solvers.network.chance import Lottery
from rdhpc.solvers.network.ends import Ends
from rdhpc.solvers.network.random import Stream


def of_distance(text):
    return parse(text, lambda name, _: network.SEPARATION)


def test_random_numbers_are_numpys_philox():
    stream = Stream(3, "name")
    for cell, serial, use in [(1, 0, 0), (2**40, 77, 4)]:
        # numpy adds one to its counter before it draws.
        counter, key = np.array([cell - 1, serial, use, 0], np.uint64), np.array(stream.key)
        word = int(np.random.Philox(counter=counter, key=key).random_raw())
        assert stream.uniform([cell], [serial], use) == ((word >> 12) + 0.5) / 2**52


def test_normal_numbers_are_normal():
    assert stats.kstest(Stream(0).normal(np.arange(20000), 0), "norm").pvalue > 0.001


@pytest.mark.parametrize(
    "text",
    [
        "exp(-(d - 3)^2 / 2)",
        "1 / (1 + exp((d - 4) / 0.3))",
        "d^-1.7 if d > 1 else 1",
        "abs(d - 2) * (d < 5 or d > 8)",
        "1 / (d - 5)",
        "sin(d) * tanh(d - 1) + erfc(d) - log(d) * exprelr(d - 4)",
        "max(0, 1 - d / 6) + (floor(d) == 3) - (floor(d) != 7)",
        "fmod(d, 2) + cosh(d - 5) + (d - 3)^3 + 0.5^d",
    ],
)
def test_bounds_hold(text):
    expr, random = of_distance(text), np.random.default_rng(0)
    for low, high in np.sort(random.uniform(0, 10, (60, 2))):
        values = evaluate(expr, lambda _: np.linspace(low, high, 500))  # noqa: B023
        least, most = bounds(expr, {network.SEPARATION: (low, high)})
        assert least - 1e-12 <= values.min()
        assert values.max() <= most + 1e-12


@pytest.mark.parametrize(
    "text", ["0.3 * exp(-(d / 40)^2)", "exp(-d / 15)", "0.2 * (d < 50)", "5e-4"]
)
def test_a_short_range_tries_few_of_90000_squared_pairs(text):
    cells = network.FiringCells("cells", 90000)
    synapses = network.Synapses("syn", "cells", (), frozenset(), None, (), None, True, True)
    rule, zero = network.ByChance(Setting(of_distance(text), ()), False), Setting(ZERO, ())
    points = np.random.default_rng(0).uniform(0, 1000, (90000, 3))
    ends = Ends(network.Projection("wires", cells, synapses, rule, zero, zero), {"cells": points})
    lottery = Lottery(ends, rule, Stream(0))
    found = sum(len(sources) for sources, _ in lottery.draw(range(100, 200)))
    assert lottery.pairs_tried < 0.002 * 100 * 90000
    d = np.linalg.norm(points[100:200, None] - points, axis=2)
    expected = np.sum(evaluate(rule.probability.expr, lambda _: d) * (d > 0))
    assert found == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.parametrize(
    ("old", "new", "is_shared"),
    [
        ("", "", True),
        ("i = g * (v - e)", "i = g * (v - e) / (1 + exp(-v / 10))", True),
        ("g = g + w }", "g = g + 2 * w + 1 }", True),
        ("g' = -g / tau", "g' = -g * exp(v / 50) / tau", True),
        ("i = g * (v - e)", "i = g * g * (v - e)", False),
        ("i = g * (v - e)", "i = (g + 1) * (v - e)", False),
        ("i = g * (v - e)", "i = g * (v - e)  if (g > 1) { i = 0 }", False),
        ("g' = -g / tau", "g' = (1 - g) / tau", False),
        ("INITIAL { g = 0 }", "INITIAL { g = 1 }", False),
        ("g = g + w }", "g = w }", False),
        ("g = g + w }", "g = g + w * t }", False),
        ("g = g + w }", "g = g + w * (g < 1) }", False),
        ("g = g + w }", "g = g + floor(w) }", False),
    ],
)
def test_only_synapses_whose_effects_add_up_share_their_state(tmp_path, old, new, is_shared):
    mechanism = read(tmp_path, MECHANISMS["linear"].replace(old, new))
    values = {parameter(name): value for name, value in mechanism.parameters.items()}
    assert (shared_increments(substituted(mechanism, values)) is not None) == is_shared
