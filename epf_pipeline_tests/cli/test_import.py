from datetime import date

import pytest

from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline_tests.sources.made_up import assert_same, prices, table_of

DAYS = prices(date(2024, 5, 13), date(2024, 5, 14))


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "files" / "my prices.csv"
    path.parent.mkdir()
    path.write_text(table_of(DAYS))
    return path


def test_says_what_it_read_and_keeps_the_users_comments(epf, lake, table):
    lake.config_file.write_text("# mine\n")
    done = epf("import", "it_nord", table)
    assert (done.code, done.err) == (0, "")
    assert done.out.splitlines() == [
        "my prices.csv: table (price from 'price'; times in Europe/Rome), 48 values of price, 2024-05-13 to 2024-05-14",
        f"it_nord price: 2024-05-13 to 2024-05-14, 48 hours, mean {DAYS.mean():.2f} EUR/MWh",
    ]
    assert lake.config_file.read_text().split() == ["#", "mine", "[markets.it_nord]"]


def test_a_new_name_with_a_time_zone_makes_a_market(epf, lake, table):
    assert epf("import", "mine", table, "--timezone", "Europe/Oslo", "--currency", "nok", "--holidays", "no").code == 0
    mine = read_config(lake).markets["mine"]
    assert (mine.timezone, mine.unit, mine.holidays, mine.first_day) == (
        "Europe/Oslo",
        "NOK/MWh",
        "NO",
        date(2024, 5, 13),
    )
    assert "already holds data" in epf("import", "mine", table, "--currency", "EUR").err


def test_for_a_preset_the_time_zone_is_only_the_files(epf, lake, table):
    table.write_text(table_of(DAYS, timezone="Europe/Vilnius"))
    epf("import", "lt", table, "--timezone", "Europe/Vilnius")
    assert read_config(lake).markets["lt"].timezone == "Europe/Brussels"
    assert_same(by_series(read_observations(lake, "lt"))["price"], DAYS)


def test_a_plant_forecasts_its_power_and_series_names_are_any_text(epf, lake, table):
    table.write_text(table_of(DAYS * 1000, header="time,output,a=b", number="{},1".format))
    name = "Süd'; DROP ../[x]"
    series = ("--series", "power=output", "--series", f"{name}=a=b", "--unit", "kW")
    assert epf("import", "plant", table, "--timezone", "Europe/Rome", *series).code == 0
    found = by_series(read_observations(lake, "plant"))
    assert (read_config(lake).markets["plant"].target, set(found)) == ("power", {"power", name})
    assert_same(found["power"], DAYS)


def test_the_rest_of_a_folder_is_imported_and_the_exit_tells(epf, lake, table):
    for name in ("broken.csv", ".DS_Store", "README.md"):
        table.with_name(name).write_text("nothing here")
    done = epf("import", "it_nord", table.parent)
    assert (done.code, done.err.count("error: "), "broken.csv" in done.err) == (1, 1, True)
    assert len(read_observations(lake, "it_nord")) == 48


def test_implausible_prices_are_kept_with_a_warning(epf, lake, table):
    table.write_text(table_of(DAYS * 1000))
    assert "48 prices lie outside -600 to 4000" in epf("import", "it_nord", table).err
    assert_same(by_series(read_observations(lake, "it_nord"))["price"], DAYS * 1000)


def test_a_withdrawn_file_is_gone_until_it_is_imported_again(epf, lake, table):
    counts = []
    for arguments in ([table], ["--withdraw", table.name], [table], ["--withdraw", table]):
        assert epf("import", "it_nord", *arguments).code == 0
        counts.append(len(read_observations(lake, "it_nord")))
    assert counts == [48, 0, 48, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["it_north"], "Did you mean 'it_nord'"),
        (["demo"], "simulated"),
        (["My Market", "--timezone", "UTC"], "lower-case letters"),
        (["mine", "--timezone", "Oslo"], "Europe/Oslo"),
        (["mine", "--timezone", "UTC", "--holidays", "XX"], "holiday calendar"),
        (["mine", "--timezone", "UTC", "--series", "price=cost"], "no column 'cost'"),
        (["fr", "--series", "=price"], "NAME=VALUE"),
        (["fr", "--unit", "bananas"], "cannot be converted"),
        (["fr", "--unit", "load=kW"], "--unit is for 'load'"),
        (["fr", "--decimal", ";"], "decimal"),
        (["fr", "--encoding", "klingon"], "no encoding"),
        (["fr", "--withdraw", "other.csv"], "no delivery 'other.csv'"),
        (["fr", "absent.csv"], "no file or folder absent.csv"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(epf, lake, table, arguments, message):
    done = epf("import", *arguments, table)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err
    assert {path.name for path in lake.root.iterdir()} <= {"lake.json", "locks"}
