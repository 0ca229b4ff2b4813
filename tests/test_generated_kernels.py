"""What the generator rewrites for speed must keep the value that numpy gives the plain form."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rdhpc.codegen.kernel import Kernel
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import apply
from rdhpc.model.parser import parse
from rdhpc.model.symbols import VOLTAGE, field, scratch
from rdhpc.native.arrays import Operand, aligned, zeros
from rdhpc.native.schedule import Pass, bind

RATES = [
    "exprelr(-(v + 40) / 10)",
    "0.07 * exp(-(v + 65) / 20)",
    "1 / (exp(-(v + 35) / 10) + 1)",
    "0.125 * exp((-65 - v) / 80)",
    "exp(0.05 * (v - 3))",
    "exp(-v / 18)",
    "exp(-(v + 600) / 10)",
]
# An odd number of vectors, so that the loop's remainder runs too.
VOLTAGES = np.resize([-40, -40 + 1e-9, -38.27, -38.26, *np.linspace(-300, 300, 800)], 8 * 101)


def compiled(exprs, voltages):
    outputs = {scratch("out", i): zeros(len(voltages)) for i in range(len(exprs))}
    arrays = {**outputs, VOLTAGE: aligned(voltages)}
    kernel = Kernel(dict(zip(outputs, exprs, strict=True)))
    Pass("test", [bind(kernel, len(voltages), lambda array: Operand(arrays[array]))]).run()
    return kernel, list(outputs.values())


def test_related_exponentials_come_from_one():
    exprs = [parse(text, lambda *_: VOLTAGE) for text in RATES]
    kernel, values = compiled(exprs, VOLTAGES)
    assert sum(node.op in ("exp", "exp2", "exprelr") for node in kernel.nodes) == 3
    for expr, found in zip(exprs, values, strict=True):
        assert_allclose(found, evaluate(expr, lambda _: VOLTAGES), rtol=1e-13)


def test_a_value_does_not_depend_on_its_neighbours_in_a_vector():
    weight = [apply("exprel", VOLTAGE / 300)]
    order = np.random.default_rng(0).permutation(len(VOLTAGES))
    (plain,), (shuffled,) = compiled(weight, VOLTAGES)[1], compiled(weight, VOLTAGES[order])[1]
    assert_array_equal(plain[order], shuffled)
    assert_allclose(plain, np.expm1(VOLTAGES / 300) / (VOLTAGES / 300), rtol=1e-15)


def test_cheaper_functions_keep_their_values():
    texts = ["exp(-(v + 3) / 7 * 2)", "exp(v * v / 1e3)", "log((v + 301) / (601 - v))"]
    exprs = [parse(text, lambda *_: VOLTAGE) for text in texts]
    kernel, values = compiled(exprs, VOLTAGES)
    assert not {"exp", "log"} & {node.op for node in kernel.nodes}
    for expr, found in zip(exprs, values, strict=True):
        assert_allclose(found, evaluate(expr, lambda _: VOLTAGES), rtol=1e-13)


@pytest.mark.parametrize(
    ("bounds", "usual", "outside"),
    [
        ((-10, 10), 0.1, [10, -10, np.nan, np.inf]),
        ((-10, 10), 9.9, [10, -10, np.nan]),  # their squares sum to more than the limit's
        ((0, 1e12), 1e-300, [0, -1, 1e12, np.nan]),
        ((-1, 1e100), 0.5, [-1, 1e100, 1e200]),
    ],
)
def test_one_value_out_of_bounds_stops_a_kernel_unless_it_is_padding(bounds, usual, outside):
    out, live = scratch("out"), field("<live>")
    arrays = {out: zeros(72), VOLTAGE: zeros(72), live: aligned(np.arange(72) != 5)}
    kernel = Kernel({out: VOLTAGE}, {out: bounds}, live)
    run = Pass("test", [bind(kernel, 72, lambda array: Operand(arrays[array]))]).run
    for value, place in itertools.product(outside, [0, 5, 38, 71]):
        arrays[VOLTAGE][:] = usual
        assert not run()
        arrays[VOLTAGE][place] = value
        assert run() == (place != 5)


def test_functions_of_whole_numbers_and_of_lists():
    cases = {
        "gcd(v, 18)": lambda v: math.gcd(v, 18),
        "lcm(v, 18)": lambda v: math.lcm(v, 18),
        "copysign(v + 30, -0.0)": lambda v: -(v + 30),
        "ulp(v + 0.5)": lambda v: math.ulp(v + 0.5),
        "isclose(v, 12 + 1e-9)": lambda v: math.isclose(v, 12 + 1e-9),
        "dist([v, 1], (2, 5))": lambda v: math.dist([v, 1], (2, 5)),
        "fsum([v, 1]) * prod([v, 3]) + sumprod([v, 1], [2, 5])": lambda v: (
            (v + 1) * v * 3 + 2 * v + 5
        ),
    }
    numbers = [-24, -1, 0, 7, 12, 18, 27, 1000]
    _, values = compiled([parse(text, lambda *_: VOLTAGE) for text in cases], numbers)
    for found, exact in zip(values, cases.values(), strict=True):
        assert_allclose(found, list(map(exact, numbers)), rtol=1e-15)


@pytest.mark.parametrize("text", ["v / 49 >= 1", "floor(v / 49)", "exp(v - 49) >= exp(2 * v - 98)"])
def test_what_feeds_a_jump_is_rounded_as_written(text):
    _, (found,) = compiled([parse(text, lambda *_: VOLTAGE)], np.full(8, 49.0))
    assert_array_equal(found, 1)
