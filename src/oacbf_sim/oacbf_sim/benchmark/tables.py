"""A benchmark's tables, for the terminal, Markdown and JSON."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rich import box
from rich import table as rich_table
from rich.text import Text

from oacbf_controller import VERSION
from oacbf_controller.config.files import read_yaml
from oacbf_sim.benchmark.statistics import Estimate, Summary, summarise
from oacbf_sim.benchmark.trials import FORMAT, Row

_NONE = "-"


class Table(NamedTuple):
    """The methods on one system and suite. Times are paired with those of the first row."""

    system: str
    suite: str
    rows: list[Row]
    summaries: list[Summary]

    @property
    def title(self) -> str:
        """The system, the suite and the first seed."""
        return f"{self.system}, suite {self.suite}, seeds from {self.rows[0].seeds.start}"

    def cells(self, with_paper: bool = True) -> list[list[str]]:
        """The heading and each row, as plain text."""
        paired = f"Time / {self.rows[0].label}"
        lines = [["Method", "Trials", "Fail %", "Reach %", "Time, s", paired, "Guard %"]]
        for index, (row, summary) in enumerate(zip(self.rows, self.summaries, strict=True)):
            rates = [_percent(summary.fail), _percent(summary.reach)]
            times = [_spread(summary.time), _spread(summary.ratio) if index else _NONE]
            guard = "off" if summary.guard_share is None else f"{100 * summary.guard_share:.2f}"
            lines.append([row.label, str(summary.trials), *rates, *times, guard])
        if any(row.settings.search_budget for row in self.rows):
            steps = [f"{summary.rollout_steps:,.0f}" for summary in self.summaries]
            for line, cell in zip(lines, ["Rollout steps", *steps], strict=True):
                line.append(cell)
        known = _published()["systems"].get(self.system) if with_paper else None
        if known and self.suite == _published()["suite"]:
            lines[0].append("Paper: fail / reach / time")
            for line in lines[1:]:
                figures = known.get(line[0], [None])
                line.append(" / ".join(_NONE if f is None else f"{f:g}" for f in figures))
        return lines


def make_tables(rows: list[Row]) -> list[Table]:
    """One table for each system and suite, in the order of the rows."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.settings.system, row.suite), []).append(row)
    return [
        Table(group[0].system, suite, group, [summarise(r.trials, group[0].trials) for r in group])
        for (_, suite), group in groups.items()
    ]


def for_terminal(table: Table) -> rich_table.Table:
    """The table for Rich to print."""
    heading, *lines = table.cells(with_paper=False)
    result = rich_table.Table(
        title=Text(table.title), box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False
    )
    for index, name in enumerate(heading):
        result.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for line in lines:
        result.add_row(*map(Text, line))
    return result


def as_markdown(tables: list[Table]) -> str:
    """Every table under its title."""
    blocks = []
    for table in tables:
        heading, *lines = ([_escape(cell) for cell in line] for line in table.cells())
        rule = ["---", *["---:"] * (len(heading) - 1)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in (heading, rule, *lines))
        blocks.append(f"### {_escape(table.title)}\n\n{body}\n")
    return "\n".join(blocks)


def as_json(tables: list[Table], with_trials: bool) -> dict[str, Any]:
    """Plain values. Rates are fractions, and each estimate has `value`, `low` and `high`."""
    rows = []
    for table in tables:
        for row, summary in zip(table.rows, table.summaries, strict=True):
            figures = {
                name: value._asdict() if isinstance(value, Estimate) else value
                for name, value in summary._asdict().items()
            }
            rows.append(
                {
                    "system": table.system,
                    "suite": table.suite,
                    "method": row.label,
                    "first_seed": row.seeds.start,
                    **figures,
                    "paired_with": table.rows[0].label,
                    "notice": row.notice,
                    "settings": row.settings.model_dump(mode="json", exclude_none=True),
                    **({"runs": [trial._asdict() for trial in row.trials]} if with_trials else {}),
                }
            )
    return {"format": FORMAT, "version": VERSION, "rows": rows}


@cache
def _published() -> dict[str, Any]:
    return read_yaml(Path(__file__).with_name("published.yaml"))


def _percent(rate: Estimate) -> str:
    value, low, high = (f"{100 * (part or 0.0):.1f}".removesuffix(".0") for part in rate)
    return f"{value} ({low}-{high})"


def _spread(estimate: Estimate | None) -> str:
    if estimate is None:
        return _NONE
    half = "" if estimate.high is None else f" ± {estimate.high - estimate.value:.2f}"
    return f"{estimate.value:.2f}{half}"


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(text.split()))
