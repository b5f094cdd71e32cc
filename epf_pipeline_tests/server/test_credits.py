"""The report and the server name the sources of what they show."""

from datetime import date

import pytest

from epf_pipeline.lake.raw import record_file
from epf_pipeline.server.process import listening
from epf_pipeline_tests.server.serving import answer, served
from epf_pipeline_tests.sources import made_up
from epf_pipeline_tests.sources.made_up import prices

DAY = prices(date(2025, 5, 5))


@pytest.fixture
def imported(lake, epf, tmp_path):
    """Finland, whose prices are for private use, with the weather; and the Netherlands, whose prices are open."""
    (tmp_path / "reply.json").write_text(made_up.energy_charts_reply(DAY))
    (tmp_path / "weather.json").write_text(made_up.open_meteo_reply(DAY / 10, {"temperature_2m": "°C"}))
    for market, file in (("fi", "reply.json"), ("fi", "weather.json"), ("nl", "reply.json")):
        assert epf("import", market, tmp_path / file).code == 0
    return lake


def test_the_report_links_to_its_sources_and_their_licence(imported, epf):
    assert [epf("report", market).code for market in ("fi", "nl")] == [0, 0]
    finland, netherlands = (imported.report_file(name).read_text().partition("<footer>")[2] for name in ("fi", "nl"))
    assert 'temperature by <a href="https://open-meteo.com"' in finland
    assert ("private and internal use" in finland, "SMARD.de" in finland) == (True, False)
    assert ("Open-Meteo" in netherlands, "SMARD.de" in netherlands) == (False, True)
    assert 'href="https://creativecommons.org/licenses/by/4.0/"' in netherlands


def test_the_server_names_each_markets_sources(imported):
    with served(imported) as client:
        page, markets = client.get("/").text, answer(client, "/v1/markets")
    assert [[(each["series"], each["private"]) for each in market["sources"]] for market in markets] == [
        [(["price"], True), (["temperature"], False)],
        [(["price"], False)],
    ]
    assert [page.count(f'href="{url}"') for url in ("https://open-meteo.com", "https://energy-charts.info")] == [1, 2]


def test_a_damaged_record_of_deliveries_costs_only_the_credit(imported, caplog):
    for file in record_file(imported, "nl").parent.glob("deliveries.parquet*"):
        file.write_text("damaged")
    with served(imported) as client:
        assert answer(client, "/v1/markets")[1]["sources"] == []
    assert "The sources of nl cannot be named" in caplog.text


@pytest.mark.parametrize("flags", [[], ["--public"]])
def test_a_public_server_warns_of_private_prices(imported, epf, monkeypatch, flags):
    monkeypatch.setattr(listening.uvicorn.Server, "run", lambda *_: None)
    done = epf("serve", "--port", "0", *flags)
    warned = [line.split()[1] for line in done.err.splitlines() if "private and internal use" in line]
    assert (done.code, warned) == (0, ["fi"] * len(flags))
