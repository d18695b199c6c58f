"""Pictures of a benchmark's results."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from oacbf_sim.benchmark.statistics import Estimate, rate
from oacbf_sim.benchmark.tables import Table
from oacbf_sim.benchmark.trials import Row
from oacbf_sim.plots import drawing

SEARCHES = ("oacbf", "oacbf-search")


def overview_figure(tables: list[Table]) -> Figure:
    """Failure rate and mean time of each method, with one bar for each of a system's suites."""
    labels = [row.label for row in tables[0].rows]
    figure = drawing.new_figure(10.5, 1.0 + 0.2 * len(labels) * max(len(tables), 1.5))
    fails, times = figure.subplots(1, 2, sharey=True)
    thickness = 0.8 / len(tables)
    for index, table in enumerate(tables):
        places = np.arange(len(labels)) + thickness * (index + 0.5) - 0.4
        for axes, estimates, unit in (
            (fails, [summary.fail for summary in table.summaries], 100),
            (times, [summary.time for summary in table.summaries], 1),
        ):
            values, errors = _with_errors(estimates)
            axes.barh(places, unit * values, thickness, xerr=unit * errors, label=table.suite)
    fails.set_yticks(range(len(labels)), [drawing.short_label(label) for label in labels])
    fails.invert_yaxis()
    fails.set(xlabel="failed (%)", xlim=(0, None))
    times.set(xlabel="mean time of the trials that reached (s)", xlim=(0, None))
    times.legend(title="suite")
    return figure


def crowding_figure(rows: list[Row]) -> Figure:
    """Each method's failure rate against the number of obstacles, over all of its suites."""
    figure = drawing.new_figure(8.0, 3.2)
    axes = figure.subplots()
    labels = list(dict.fromkeys(row.label for row in rows))
    for index, label in enumerate(labels):
        trials = [trial for row in rows if row.label == label for trial in row.trials]
        counts = sorted({trial.obstacles for trial in trials})
        groups = [[t.failed for t in trials if t.obstacles == count] for count in counts]
        values, errors = _with_errors([rate(sum(group), len(group)) for group in groups])
        places = np.array(counts) + 0.15 * (index - (len(labels) - 1) / 2)
        name = drawing.short_label(label)
        axes.errorbar(places, 100 * values, 100 * errors, marker="o", elinewidth=0.6, label=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="obstacles in the scene", ylabel="failed (%)")
    axes.grid(alpha=0.3)
    axes.legend(ncols=len(labels), loc="lower center", bbox_to_anchor=(0.5, 1.0), frameon=False)
    return figure


def budget_figure(table: Table) -> Figure:
    """Trip time and failures against the rollouts that were spent, with and without the network."""
    figure = drawing.new_figure(10.5, 3.2)
    times, fails = figure.subplots(1, 2, sharex=True)
    for method in SEARCHES:
        rows = zip(table.rows, table.summaries, strict=True)
        points = sorted(
            (s for row, s in rows if row.settings.method == method), key=lambda s: s.rollout_steps
        )
        spent = [summary.rollout_steps for summary in points]
        for axes, estimates, unit in (
            (times, [s.ratio for s in points], 1),
            (fails, [s.fail for s in points], 100),
        ):
            values, errors = _with_errors(estimates)
            axes.errorbar(spent, unit * values, unit * errors, marker="o", capsize=2, label=method)
    times.set(ylabel=f"trip time / {drawing.short_label(table.rows[0].label)}", title=table.system)
    fails.set(ylabel="failed (%)")
    for axes in (times, fails):
        axes.set(xscale="log", xlabel="rollout steps for a trip")
        axes.xaxis.set_major_locator(
            FixedLocator([k * 10**n for n in range(9) for k in (1, 2, 3, 5, 7)])
        )
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    times.legend()
    return figure


def _with_errors(estimates: Sequence[Estimate | None]) -> tuple[np.ndarray, np.ndarray]:
    value, low, high = np.array([e or (None, None, None) for e in estimates], dtype=float).T
    return value, np.nan_to_num(np.abs([value - low, high - value]))
