"""Power against frequency, with the power law that fits it."""

import numpy as np
from matplotlib.figure import FigureBase

from rdhpc.errors import InputError
from rdhpc.plots import style
from rdhpc.plots.choices import Choices
from rdhpc.plots.traces import MOST_NAMED, columns_of
from rdhpc.results.record import Record
from rdhpc.results.spectrum import Spectrum, fit_power_law, log_binned, record_spectrum
from rdhpc.results.wording import density_units

_FINE_BINS_PER_DECADE = 300


def spectrum(record: Record, choices: Choices) -> style.Drawing:
    columns = columns_of(record, choices, MOST_NAMED)
    fine: list[Spectrum] = []
    coarse: list[Spectrum] = []
    for number in range(len(columns.names)):
        where = tuple(int(index[number]) for index in columns.where)
        whole = record_spectrum(record, choices.start, choices.stop, where)
        fine.append(log_binned(whole, _FINE_BINS_PER_DECADE))
        coarse.append(log_binned(whole))
    if not any(own.density.any() for own in coarse):
        raise InputError(f"{record.name} is constant, so it has no spectrum")
    laws = [fit_power_law(own) for own in coarse]

    def paint(figure: FigureBase) -> None:
        axes = figure.subplots()
        lines = [axes.loglog(*own, nonpositive="mask")[0] for own in coarse]
        labels = [
            f"{name}: " + (f"exponent {law.exponent:.2f}" if law.at_1_hz > 0 else "no power law")
            for name, law in zip(columns.names, laws, strict=True)
        ]
        if len(lines) == 1:
            axes.set_ylim(axes.get_ylim()[0] / 30, axes.get_ylim()[1] * 30)
            lines += axes.plot(*fine[0], color=style.FAINT, linewidth=0.8, zorder=1)
            labels = ["mean in bins", "periodogram"]
            if (law := laws[0]).at_1_hz > 0:
                ends = coarse[0].frequency_hz[[0, -1]]
                lines += axes.plot(ends, law.at_1_hz / np.power(ends, law.exponent), "--")
                labels.append(f"exponent {law.exponent:.2f}")
        style.add_legend(axes, lines, labels)
        label = style.literal(f"power density ({density_units(record.units)})")
        axes.set(xlabel="frequency (Hz)", ylabel=label)
        style.scale_values(axes, choices)

    return style.Drawing(style.title_of(record, columns.note), 3.8, paint)
