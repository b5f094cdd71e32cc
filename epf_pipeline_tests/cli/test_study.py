from types import SimpleNamespace

import duckdb
import plotly.graph_objects as go
import pytest

from epf_pipeline.studies.study import Figure, Result

FIGURES = [
    Figure("Errors", "<b>one</b>", "MAE", 1.23456, 1.2),
    Figure("Errors", "<b>one</b>", "days", 365),
    Figure("Errors", "two", "MAE", float("nan")),
    Figure("Tests", "one < two", "p", 3e-12),
]


@pytest.fixture
def requests(monkeypatch):
    seen = []

    def run(request):
        seen.append(request)
        plots = [go.Figure(go.Scatter(y=[1, 2])), go.Figure(go.Bar(y=[3]))]
        return Result("it_pun", FIGURES, ["Mind the <script>gap</script>."], plots)

    monkeypatch.setattr("epf_pipeline.cli.study.load_study", lambda name: SimpleNamespace(SUMMARY="A trial.", run=run))
    return seen


def test_figures_are_printed_beside_the_published_ones(epf, requests):
    lines = [line.split() for line in epf("study", "pv").out.splitlines()]
    assert ["MAE", "published", "days"] in lines
    assert ["<b>one</b>", "1.235", "1.2", "365"] in lines
    assert ["two"] in lines
    assert ["one", "<", "two", "3.0e-12"] in lines


def test_a_second_run_replaces_the_figures_in_the_warehouse(epf, lake, requests):
    assert epf("study", "pv").code == epf("study", "pv").code == 0
    with duckdb.connect(lake.warehouse_file, read_only=True) as warehouse:
        rows = warehouse.sql(
            "select study, market, value, published from study_results where metric = 'MAE' order by 3"
        )
        assert rows.fetchall() == [("pv", "it_pun", 1.23456, 1.2), ("pv", "it_pun", None, None)]


def test_the_page_holds_its_plots_and_keeps_text_as_text(epf, lake, requests):
    path = lake.root / "studies" / "pv-it_pun.html"
    assert str(path) in epf("study", "pv").out
    html = path.read_text()
    assert html.count('class="plotly-graph-div"') == 2
    assert "<script src" not in html
    assert "&lt;b&gt;one" in html
    assert "<script>gap" not in html


def test_the_market_is_an_argument_or_an_option(epf, requests):
    assert "not on lt" in epf("study", "pv", "lt").err
    assert epf("study", "pv", "--market", "it_pun").err == ""
    assert "Give one" in epf("study", "pv", "lt", "--market", "es").err
    assert [request.market for request in requests] == ["lt", "it_pun"]


def test_a_misspelt_study_is_refused(epf):
    finished = epf("study", "italy_pun")
    assert finished.code == 1
    assert "Did you mean 'italy-pun'?" in finished.err
