"""Tables for the terminal."""

from collections.abc import Mapping, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Forecast, Result


def verdict(result: Forecast) -> str:
    """The outcome in one sentence, which gives no fraction unless it is a detection."""
    method = result.method + (", uncorrected" if result.calibration is None else "")
    if not isinstance(result, Result):
        return f"The minimum detectable polarization is {result.mdp99:.3g} ({method})."
    if result.detected:
        low, high = result.fraction_interval
        excess = " Noise can carry a best fit above 1, but not its interval." if result.fraction > 1 else ""
        return (
            f"Polarization detected ({method}): fraction {result.fraction:.3f} ({low:.3f} to {high:.3f} at "
            f"68 %), angle {result.angle_deg:.1f} deg in the {result.convention} convention.{excess}"
        )
    limit = f"the fraction is below {result.upper_limit:.3g} at 90 %"
    if result.upper_limit >= 1:
        limit = "these data set no upper limit"
    return f"No polarization detected ({method}): {limit}, and the MDP is {result.mdp99:.3g}."


def facts_table(facts: Mapping[str, str]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim")
    table.add_column(overflow="fold")
    for label, text in facts.items():
        table.add_row(Text(label), Text(text))
    return table


def methods_report(facts: Mapping[str, str], results: Sequence[Forecast]) -> RenderableType:
    """What went in, the methods side by side, and the verdict of the first."""
    table = Table()
    table.add_column("")
    summaries = [result.summary() for result in results]
    for result in results:
        table.add_column(result.method, overflow="fold")
    for label in summaries[0]:
        style = "bold" if label == "polarization" else None
        table.add_row(Text(label), *(Text(summary[label]) for summary in summaries), style=style)
    return Group(facts_table(facts), table, Text(verdict(results[0]), style="bold"))


def bin_rows(first: BinnedResult) -> list[list[str]]:
    """The headings, and a row for each bin."""
    unit = "s" if first.axis == "time" else "keV"
    rows = [[f"{first.axis} ({unit})", "source counts", f"fraction, {first.method}", "angle (deg)", "MDP"]]
    for (start, stop), result in zip(first.bins, first.results, strict=True):
        cells = ["", "no result", "", ""]
        if result is not None:
            cells = [
                f"{result.source_counts:,.0f}",
                f"not detected, < {result.upper_limit:.2f}",
                "",
                f"{result.mdp99:.2f}",
            ]
        if result is not None and result.detected:
            cells[1] = "{:.2f} ({:.2f} to {:.2f})".format(result.fraction, *result.fraction_interval)
            cells[2] = "{:.0f} ({:.0f} to {:.0f})".format(result.angle_deg, *result.angle_interval_deg)
        rows.append([f"{round(start, 6):.15g} to {round(stop, 6):.15g}", *cells])
    return rows


def constancy_lines(by_method: Sequence[BinnedResult]) -> list[str]:
    first = by_method[0]
    tests = ", ".join(f"{one.constancy.p_value:.2g} ({one.method})" for one in by_method if one.constancy)
    lines = (
        [f"If the polarization is constant in {first.axis}, p = {tests}."]
        if tests
        else ["There are too few counts to test whether it is constant."]
    )
    lines.append("One unpolarized bin in a hundred passes its MDP by chance.")
    return lines


def bins_report(by_method: Sequence[BinnedResult]) -> RenderableType:
    """The bins of the first method, and the test of each."""
    headings, *rows = bin_rows(by_method[0])
    table = Table(*headings)
    for row in rows:
        table.add_row(*row)
    return Group(table, *map(Text, constancy_lines(by_method)))
