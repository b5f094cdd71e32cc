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
    subjects = list(dict.fromkeys(figure.row for figure in figures))
    names, columns = [""], []
    for metric in dict.fromkeys(figure.metric for figure in figures):
        measured = {figure.row: figure.value for figure in figures if figure.metric == metric and _known(figure.value)}
        published = {
            figure.row: figure.published for figure in figures if figure.metric == metric and _known(figure.published)
        }
        whole = all(value == round(value or 0) for value in measured.values())
        names.append(metric)
        columns.append({row: _rounded(value or 0, whole) for row, value in measured.items()})
        if published:
            names.append("published")
            columns.append({row: Decimal(f"{value:g}") for row, value in published.items()})
    return Table(title, names, [[subject, *(column.get(subject) for column in columns)] for subject in subjects])


def _known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _rounded(value: float, whole: bool) -> Decimal:
    """Three decimals, but a count has none and a p-value is never rounded to zero."""
    return Decimal(format(value, ".0f" if whole else ".1e" if 0 < abs(value) < 0.001 else ".3f"))
