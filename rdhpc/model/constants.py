"""Physical constants (SI 2019) and the factors between rdhpc's units."""

FARADAY_C_PER_MOL = 96485.33212331001
GAS_CONSTANT_J_PER_MOL_K = 8.31446261815324
ZERO_CELSIUS_K = 273.15
MOLECULES_PER_AMOL = 602214.076

AMOL_PER_NA_MS = 1e6 / FARADAY_C_PER_MOL
"""The amount of a monovalent ion that 1 nA carries in 1 ms."""

NA_PER_UM2 = 1e-2
"""1 mA/cm² in nA/µm²."""

NF_PER_UM2 = 1e-5
"""1 µF/cm² in nF/µm²."""

MEGOHM_UM = 1e-2
"""1 Ω·cm in MΩ·µm."""

RUNAWAY_MV = 1e4
RUNAWAY_VALUE = 1e12
"""A voltage, or any other variable, of this size stops the run."""


def thermal_voltage_mv(celsius: float) -> float:
    """RT / F."""
    return 1e3 * GAS_CONSTANT_J_PER_MOL_K * (celsius + ZERO_CELSIUS_K) / FARADAY_C_PER_MOL
