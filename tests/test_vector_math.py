"""kernels/vector_math.h against higher precision, on each instruction set that runs here."""

import ctypes
import math
import os
import platform
import shlex
import subprocess

import mpmath
import numpy as np
import pytest
from running import ROOT

from rdhpc.model.functions import FUNCTIONS
from rdhpc.native.flags import COMMON_FLAGS, instruction_sets

BUILDS = instruction_sets(platform.machine())
ARITIES = {name: function.arity for name, function in FUNCTIONS.items()}
ARITIES |= {"exprel": 1, "exp2": 1, "log_ratio": 2}
WIDEST_VECTOR = 8
ANY = """
RD_EXPORT void each_any(int count, double *out, const double *a)
{
    for (int i = 0; i < count; i += LANES)
        vec_store(out + i, vec_all(vec_any((bits)(vec_load(a + i) < 0))));
}"""


def wrapper(name, arity):
    arguments = ", ".join(f"vec_load({array} + i)" for array in "ab"[:arity])
    return f"""
    RD_EXPORT void each_{name}(int count, double *out, const double *a, const double *b)
    {{
        for (int i = 0; i < count; i += LANES)
            vec_store(out + i, vec_{name}({arguments}));
    }}"""


class Library:
    def __init__(self, folder, name):
        source, path = folder / "wrappers.c", folder / f"{name}.so"
        wrappers = "".join(wrapper(*item) for item in ARITIES.items())
        source.write_text(f'#include "processor.c"\n#include "vector_math.h"\n{wrappers}{ANY}\n')
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = [*COMMON_FLAGS, *BUILDS[name], "-O2", "-shared", "-I", ROOT / "kernels"]
        subprocess.run([*compiler, *flags, source, "-o", path, "-lm"], check=True)
        self.code = ctypes.CDLL(str(path))

    def __call__(self, name, *arguments):
        arguments = np.broadcast_arrays(*(np.asarray(values, float) for values in arguments))
        count = arguments[0].size
        arrays = np.ones((3, count + WIDEST_VECTOR))
        arrays[1 : 1 + len(arguments), :count] = [values.ravel() for values in arguments]
        self.code[f"each_{name}"](count, *(ctypes.c_void_p(row.ctypes.data) for row in arrays))
        return arrays[0, :count]


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vector-math")
    baseline = Library(folder, "baseline")
    wider = [name for name in BUILDS if name != "baseline"]
    usable = [name for name in wider if baseline.code.rd_supports(name.encode())]
    return {"baseline": baseline} | {name: Library(folder, name) for name in usable}


@pytest.fixture(params=BUILDS)
def call(request, libraries):
    if request.param not in libraries:
        pytest.skip(f"this processor has no {request.param}")
    return libraries[request.param]


def signed_samples(lowest, highest):
    """Evenly spread, and crowded towards zero, where cancellation lurks."""
    random = np.random.default_rng(1)
    small = 10 ** random.uniform(-20, 0, 400) * random.choice([-1, 1], 400)
    return np.concatenate([random.uniform(lowest, highest, 400), random.uniform(-2, 2, 800), small])


def errors_in_ulps(computed, reference, *arguments):
    with mpmath.workprec(160):
        exact = [reference(*map(mpmath.mpf, row)) for row in zip(*arguments, strict=True)]
        pairs = zip(computed, exact, strict=True)
        return np.array([float(abs(ours - true) / math.ulp(float(true))) for ours, true in pairs])


@pytest.mark.parametrize(
    ("name", "reference", "x", "ulps"),
    [
        ("exp", mpmath.exp, signed_samples(-708, 709.7), 2),
        ("exp2", lambda x: 2**x, signed_samples(-1021, 1023.4), 6),
        ("expm1", mpmath.expm1, signed_samples(-60, 709.7), 2),
        ("log", mpmath.log, np.exp(signed_samples(-708, 709)), 2),
        ("sqrt", mpmath.sqrt, np.exp(signed_samples(-708, 709)), 0.5),
        # An expm1 and a division.
        ("exprel", lambda x: mpmath.expm1(x) / x, signed_samples(-800, 709), 4),
        ("exprelr", lambda x: x / mpmath.expm1(x), signed_samples(-800, 709), 4),
        ("tanh", mpmath.tanh, signed_samples(-30, 30), 4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_accuracy(call, name, reference, x, ulps):
    assert errors_in_ulps(call(name, x), reference, x).max() <= ulps


def test_accuracy_of_pow(call):
    random = np.random.default_rng(2)
    x, y = 10 ** random.uniform(-9, 9, 1500), random.uniform(-6, 6, 1500)
    # A rounding of y log x is a relative error of that size, which can be twice as many ulps.
    allowed = 3 * (1 + np.abs(y * np.log(x)))
    assert np.all(errors_in_ulps(call("pow", x, y), mpmath.power, x, y) <= allowed)


def test_accuracy_of_the_logarithm_of_a_ratio(call):
    random = np.random.default_rng(5)
    a = np.tile(10 ** random.uniform(-9, 9, 800), 2)
    b = a * np.exp(signed_samples(-30, 30))
    a, b = a[a != b], b[a != b]
    assert errors_in_ulps(call("log_ratio", a, b), lambda a, b: mpmath.log(a / b), a, b).max() <= 4


EDGES = np.array([0, 1, -1, 2, -3, 0.5, -0.5, 710, -760, 1e300, -1e300, np.inf, -np.inf, np.nan])


@pytest.mark.parametrize("name", ["exp", "exp2", "expm1", "log", "sqrt", "tanh", "abs"])
def test_edges_are_those_of_ieee_arithmetic(call, name):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(call(name, EDGES), getattr(np, name)(EDGES), rtol=1e-15)


def test_edges_of_the_logarithm_of_a_ratio(call):
    a, b = np.meshgrid(EDGES, EDGES)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(call("log_ratio", a, b), np.log(a / b).ravel(), rtol=1e-15)


def test_any_lane_counts(call):
    assert not call("any", np.ones(WIDEST_VECTOR)).any()
    for lane, values in enumerate(-np.eye(WIDEST_VECTOR)):
        assert call("any", values)[lane] == 1


def test_edges_of_pow(call):
    x, y = np.meshgrid([0, 1, -1, 2, -2, 0.5, np.inf, np.nan], [0, 1, -1, 2, 3, -3, 2.5, 2000])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(call("pow", x, y), np.power(x, y).ravel(), rtol=1e-14)


def test_rate_functions_are_finite_at_zero_and_far_away(call):
    x = [0, 1e-300, 1e4, -1e4]
    np.testing.assert_allclose(call("exprelr", x), [1, 1, 0, 1e4], atol=1e-300)
    assert list(call("exprel", [0, -1e4])) == [1, 1e-4]


@pytest.mark.parametrize("name", ["min", "max", "exprel", "exprelr"])
def test_nan_is_never_hidden(call, name):
    assert np.isnan(call(name, np.nan, 1))
    assert np.isnan(call(name, 1, np.nan)) == (ARITIES[name] == 2)


def test_every_function_of_a_config_has_the_same_meaning_in_c(call):
    random = np.random.default_rng(3)
    for name, function in FUNCTIONS.items():
        arguments = random.uniform(-3, 3, (function.arity, 64))
        with np.errstate(all="ignore"):
            expected = function.evaluate(*arguments)
        np.testing.assert_allclose(call(name, *arguments), expected, 1e-13, 1e-14, err_msg=name)


@pytest.mark.parametrize("name", ["exp", "exp2", "expm1", "log", "tanh", "exprelr", "pow"])
def test_a_value_has_the_same_bits_in_any_lane(call, name):
    x = np.concatenate([signed_samples(-800, 800), EDGES])
    x = np.random.default_rng(4).permutation(x)
    np.testing.assert_array_equal(call(name, x[3:], x[3:]), call(name, x, x)[3:])
