"""A study's result as tables, and as one HTML page that needs no network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import jinja2
from markupsafe import Markup

from epf_pipeline.studies.study import Figure, Result

Cell = str | Decimal | None


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]


def tables(figures: Sequence[Figure]) -> list[Table]:
    """In the order of the figures. A metric with any published figure is followed by a column of those."""
    titles = dict.fromkeys(figure.table for figure in figures)
    return [_table(title, [figure for figure in figures if figure.table == title]) for title in titles]


def page(name: str, summary: str, result: Result) -> str:
    plots = [
        Markup(plot.to_html(full_html=False, include_plotlyjs=position == 0, config={"displaylogo": False}))
        for position, plot in enumerate(result.plots)
    ]
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True).render(
        name=name, summary=summary, market=result.market, tables=tables(result.figures), notes=result.notes, plots=plots
    )


def _table(title: str, figures: list[Figure]) -> Table:
    names, columns = [""], []
    for metric in dict.fromkeys(figure.metric for figure in figures):
        cells = [figure for figure in figures if figure.metric == metric]
        names.append(metric)
        columns.append(_measured(_known({cell.row: cell.value for cell in cells})))
        if published := _known({cell.row: cell.published for cell in cells}):
            names.append("published")
            columns.append(_published(published))
    subjects = dict.fromkeys(figure.row for figure in figures)
    return Table(title, names, [[subject, *(column.get(subject) for column in columns)] for subject in subjects])


def _known(values: dict[str, float | None]) -> dict[str, float]:
    return {row: float(value) for row, value in values.items() if value is not None and math.isfinite(value)}


def _measured(values: dict[str, float]) -> dict[str, Cell]:
    """Three decimals, but counts have none and a p-value is never rounded to zero."""
    decimals = 0 if all(value.is_integer() for value in values.values()) else 3
    return {
        row: f"{value:.1e}" if 0 < abs(value) < 0.001 else Decimal(f"{value:.{decimals}f}")
        for row, value in values.items()
    }


def _published(values: dict[str, float]) -> dict[str, Cell]:
    """With the decimals that the source printed, which are those of its longest figure."""
    decimals = max(len(f"{value:.4f}".rstrip("0").partition(".")[2]) for value in values.values())
    return {row: Decimal(f"{value:.{decimals}f}") for row, value in values.items()}
