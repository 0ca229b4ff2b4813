"""Spectra against closed forms, and `rdhpc spectrum` on records whose values are given."""

import csv
import re

import numpy as np
import pytest
from analysed import as_if_killed
from running import invoke, simulate

from rdhpc.results.spectrum import Spectrum, fit_power_law, log_binned, power_spectrum

SIGNALS = """
run = { duration = "4 s", dt = 2 }
ecs = { lo = [0, 0, 0], hi = [30, 30, 20], dx = 10 }
[record]
decay = { what = "exp(-t / 3000)", at = [5, 5, 5], reduce = "max", units = "mV" }
tone = { what = "x * sin(2 * pi * t / (100 if t <= 2000 else 50))" }
flat = { what = "0.1", at = [[5, 5, 5], [15, 5, 5]] }
"""


@pytest.fixture(scope="module")
def signals(tmp_path_factory):
    return simulate(SIGNALS, tmp_path_factory.mktemp("signals")).path


@pytest.mark.parametrize("count", [1000, 1001])
def test_the_density_sums_to_the_variance(count):
    values = np.random.default_rng(1).normal(5, [1, 3], (count, 2))
    frequency_hz, density = power_spectrum(values, 0.5)
    np.testing.assert_allclose(density.sum(0) * frequency_hz[0], values.var(0))


def test_white_noise_is_flat_under_a_taper_too():
    spectrum = power_spectrum(np.random.default_rng(2).normal(0, 2, 2**16), 1, "hann")
    assert spectrum.density.mean() == pytest.approx(4 / 500, rel=0.03)
    assert fit_power_law(log_binned(spectrum), 1).exponent == pytest.approx(0, abs=0.05)


def test_a_power_law_is_recovered_within_its_band():
    frequency_hz = np.arange(1.0, 1000)
    density = np.where(frequency_hz <= 100, 7 / frequency_hz**1.5, 1)
    assert fit_power_law(Spectrum(frequency_hz, density), 2, 100) == pytest.approx((1.5, 7, 1))


def test_a_decay_has_the_exponent_two(signals):
    printed = invoke(["spectrum", signals, "decay", "--window", "1 s", "4000"]).succeeded().stdout
    assert "mV²/Hz" in printed
    exponent = re.search(r"1 s to 4 s: exponent (\S+)", printed)[1]
    assert float(exponent) == pytest.approx(2, abs=0.02)


def test_each_window_and_place_has_its_own_spectrum(signals, tmp_path):
    table = tmp_path / "tone.csv"
    options = ["--split", 2, "--at", 27, 1, 1, "--bins", 0, "-o", table]
    invoke(["spectrum", signals, "tone", *options]).succeeded()
    with table.open(encoding="utf-8") as file:
        rows = np.array([row[1:5] for row in csv.reader(file)][1:], float)
    peaks = rows[rows[:, 3] > 1]
    np.testing.assert_allclose(peaks, [[0, 2000, 10, 25**2], [2000, 4000, 20, 25**2]])
    assert "--force" in invoke(["spectrum", signals, "tone", *options]).stderr


def test_many_places_are_averaged_and_a_constant_has_no_exponent(signals):
    assert "mean of 18 places" in invoke(["spectrum", signals, "tone"]).succeeded().stdout
    assert invoke(["spectrum", signals, "flat"]).succeeded().stdout.count("no exponent") == 2


def test_a_run_that_did_not_finish_is_warned_of(signals, tmp_path):
    killed = as_if_killed(signals, tmp_path, frames=100)
    assert "not complete" in invoke(["spectrum", killed, "decay"]).succeeded().stderr


def test_a_name_stays_text_in_the_table(tmp_path):
    path = simulate(SIGNALS.replace("decay =", '"-decay" ='), tmp_path).path
    invoke(["spectrum", path, "-o", tmp_path / "out.csv", "--", "-decay"]).succeeded()
    assert (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()[1].startswith("'-decay,")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["tones"], "did you mean 'tone'"),
        (["tone", "--window", 0, "5 s"], "0 to 4000 ms"),
        (["tone", "--window", 0, 6], "holds 3"),
        (["tone", "--window", 0, "1 mV"], "mV"),
        (["tone", "--at", 0, 0, 99], "outside the grid"),
        (["decay", "--at", 0, 0, 0], "no places"),
        (["decay", "--fit", 300, 400], "two frequencies"),
    ],
)
def test_a_mistake_is_named(signals, arguments, words):
    refused = invoke(["spectrum", signals, *arguments])
    assert refused.exit_status == 2 and words in refused.stderr
