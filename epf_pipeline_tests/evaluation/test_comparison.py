import csv

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from sklearn.metrics import mean_pinball_loss, mean_squared_error

import epf_pipeline as epf
from epf_pipeline.evaluation.significance import diebold_mariano

HOURS = pd.date_range("2024-10-01", "2024-11-30", freq="h", tz="Europe/Berlin", inclusive="left")
ACTUAL = 60 + 30 * np.sin(np.arange(len(HOURS)) / 4) + np.random.default_rng(0).normal(0, 10, len(HOURS))


def result(error, seed=1, width=10):
    forecast = ACTUAL + np.random.default_rng(seed).normal(0, error, len(HOURS))
    columns = {"forecast": forecast, "actual": ACTUAL, "q10": forecast - width, "q90": forecast + width}
    return pd.DataFrame({"delivery_day": HOURS.tz_localize(None).normalize(), **columns}, HOURS)


def test_the_confidence_set_holds_the_equals_and_not_the_worse():
    found = epf.compare({"poor": result(12), "good": result(8, 2), "as good": result(8, 3)[48:]})
    assert sorted(found.confidence_set) == ["as good", "good"]
    assert (found.better, found.table.index[-1], found.table["days"].tolist()) == (None, "poor", [58] * 3)
    assert found.table.loc["poor", "p_against_best"] == found.p_values.loc["poor", found.table.index[0]] < 0.001
    assert "is not clearly the best" in str(found)
    assert epf.compare(result(12), result(12, 2), result(8, 3)).better == "third"
    assert "needs 7 shared days" in epf.compare(result(12), result(12, 2), result(8, 3)[:48]).verdict


def test_the_loss_decides_which_is_better():
    steady, spiky = result(8), result(3, 2, width=60)
    spiky.loc[HOURS.hour == 18, "forecast"] += 60
    assert epf.compare(steady, spiky).better == "second"

    squared = epf.compare(steady, spiky, loss="squared")
    assert squared.verdict.startswith("first is better than second: its MSE")
    assert squared.scores.loc["mse", "second"] == pytest.approx(mean_squared_error(ACTUAL, spiky["forecast"]))
    days = [each[:"2024-10-20"] for each in (steady, spiky)]
    grids = [values.to_numpy().reshape(-1, 24) for values in (days[0]["actual"], *(d["forecast"] for d in days))]
    p = epf.compare(*days, loss="squared").p_values.loc["Diebold-Mariano", "first"]
    assert p == pytest.approx(diebold_mariano(*grids, loss="squared").p_value)

    pinball = epf.compare(steady.assign(q50=0.0), spiky, loss="pinball")
    expected = np.mean([mean_pinball_loss(ACTUAL, steady[f"q{n}"], alpha=n / 100) for n in (10, 90)])
    assert (pinball.better, pinball.scores.loc["pinball", "first"]) == ("first", pytest.approx(expected))


def test_names_stay_text_in_every_format():
    names = ["=1+1", r"[a]_b & 5% \input{x} $#^~", "*a* | <b>_c_</b> `d` lear_56"]
    found = epf.compare(result(4), result(8), result(12), names=names)
    assert [row["method"] for row in csv.DictReader(found.to_csv().splitlines())] == ["'=1+1", *names[1:]]

    cells = [token for token in MarkdownIt("gfm-like", {"linkify": False}).parse(found.to_markdown()) if token.children]
    assert {part.type for cell in cells for part in cell.children} == {"text"}
    assert {*names, "< 0.001"} <= {"".join(part.content for part in cell.children) for cell in cells}

    escaped = r"{[}a{]}\_b \& 5\% \textbackslash{}input\{x\} \$\#\textasciicircum{}\textasciitilde{} & "
    assert found.to_latex().splitlines()[5].startswith(escaped)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_rows_on_another_clock_keep_their_delivery_days(zone, caplog):
    first, second = result(8).drop(HOURS[[24, 200]]), result(8.3, 2)
    expected, scores = epf.compare(first, second), epf.score(first)
    moved = first.tz_convert(zone), second.tz_convert(zone)
    bare = [each.drop(columns="delivery_day") for each in moved]
    rows = [each.rename_axis("period_start").reset_index()[::-1] for each in moved]
    dates = [each.assign(delivery_day=each["delivery_day"].dt.date) for each in moved]
    for frames, clock in [
        *((frames, {}) for frames in (moved, rows, dates)),
        (bare, {"market": "fi"}),
        (bare, {"timezone": "Europe/Berlin"}),
    ]:
        found = epf.compare(*frames, **clock)
        pd.testing.assert_frame_equal(found.p_values, expected.p_values)
        pd.testing.assert_frame_equal(found.scores, expected.scores)
        pd.testing.assert_series_equal(epf.score(frames[0], **clock), scores)
    assert epf.compare(bare[0], moved[1]).verdict == expected.verdict
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("zone", "doubt"),
    [
        ("UTC", "hardly the auction's"),
        ("Europe/Helsinki", "follows Central European time"),
        ("Asia/Dubai", "start at 02:00 and end at 02:00"),
        ("Europe/Berlin", None),
    ],
)
def test_a_clock_in_doubt_is_warned_of_once(zone, doubt, caplog):
    bare = result(8)[:"2024-10-20"].drop(columns="delivery_day").tz_convert(zone)
    epf.score(pd.concat([bare.assign(days_ahead=n) for n in (1, 2)]))
    epf.compare(bare, bare)
    assert [doubt in message for message in caplog.messages] == ([True, True] if doubt else [])


def test_whole_days_from_the_warehouse_on_the_computer_s_clock_are_warned_of_across_a_clock_change(caplog):
    epf.score(result(8).drop(columns="delivery_day").tz_convert("Asia/Dubai"))
    assert "market=" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: epf.compare(a), "two backtests or more"),
        (lambda a: epf.compare(a, a, a, names=("a", "b")), "each of the 3"),
        (lambda a: epf.compare(a, a, loss="mape"), "'squared' or 'pinball'"),
        (lambda a: epf.compare(a, a[["forecast", "actual"]], loss="pinball"), "none of second"),
        (lambda a: epf.compare(a.drop(columns="q10"), a.drop(columns="q90"), loss="pinball"), "share no level"),
        (lambda a: epf.compare(a, a, a.assign(actual=0.0)), "first and third have different actual values"),
        (lambda a: epf.score(a, timezone="UTC"), "does not hold the days of UTC"),
        (lambda a: epf.score(a.assign(delivery_day="2024-10-01")), "any one time zone"),
        (lambda a: epf.score(a.assign(delivery_day="Monday")), "other than dates"),
        (lambda a: epf.score(a, market="delu"), "Did you mean 'de_lu'"),
        (lambda a: epf.score(a, timezone="Berlin"), "timezone"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(epf.EpfError, match=message):
        call(result(8))
