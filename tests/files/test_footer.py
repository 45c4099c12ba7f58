"""Summary rows are found by their arithmetic, and ordinary tables are let through."""

import re
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

import sosot_sdp as sosot
from sosot_sdp.files import read_table
from sosot_sdp.files.inputs.footer import Footer
from sosot_sdp.tables.reader import Given, Reading, read

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(20, 5, (300, 2)), columns=["a", "b"]).rename(index="p{}".format)
FOOTERS = {
    "Mean and SD": (X.agg(["mean", "std"]), r"mean \(line 302\) and the st.* \(line 303\)"),
    "Tous": (X.agg(["mean"]).set_axis(["Tous"]), r"the mean \(line 302\)"),
    "Summe": (X.agg(["sum"]).set_axis(["Summe"]), r"the sum \(line 302\)"),
    "describe": (X.describe(), r"the mean \(line 303\) and the st.* \(line 304\)"),
}


def notes_on(values):
    footer = Footer()
    footer.extend(np.asarray(values, float), np.arange(len(values)))
    return footer.notes()


@pytest.mark.parametrize("options", [{}, {"index": False}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("name", FOOTERS)
def test_summary_rows_are_refused_by_line(tmp_path, name, options):
    footer, message = FOOTERS[name]
    pd.concat([X, footer]).round(4).to_csv(tmp_path / "a.csv", **options)
    with pytest.raises(sosot.InputError, match=message):
        read_table(tmp_path / "a.csv")


def test_a_label_below_row_numbers_in_a_workbook(tmp_path):
    footer, message = FOOTERS["Summe"]
    pd.concat([X.reset_index(drop=True), footer]).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(sosot.InputError, match=message):
        read_table(tmp_path / "a.xlsx")


def test_columns_that_move_together_are_one_witness():
    values = np.append(X.a, X.a.mean()).round(2)
    assert notes_on(np.column_stack([values, values + 7, -values])) == []


def test_weak_evidence_gives_a_note_and_an_incomplete_summary_is_dropped(tmp_path):
    pd.concat([X, X.agg(["mean"])]).round(2).to_csv(path := tmp_path / "a.csv", index=False)
    table = read_table(path)
    assert len(table.frame) == 301
    assert "mean (line 302)" in table.notes[0]
    pd.concat([X.assign(c=1.5), X.agg(["sum"])]).to_csv(path, index=False)
    assert len(read_table(path, drop_incomplete=True).frame) == 300


def test_a_stream_is_judged_by_all_its_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("sosot_sdp.files.text._CHUNK_BYTES", 500)
    model = sosot.estimate(X, X + 1, effort=0.05)
    footer, message = FOOTERS["Mean and SD"]
    pd.concat([X, footer]).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(sosot.InputError, match=message):
        sosot.transport_file(model, path, tmp_path / "out.csv")
    assert list(tmp_path.iterdir()) == [path]

    inserted(X, 150, "Median", X.median()).to_csv(path)
    with pytest.raises(sosot.InputError, match="line 152"):
        sosot.transport_file(model, path, tmp_path / "out.csv")

    X.reset_index(drop=True).reset_index().to_csv(path, header=["index", "p", "q"])
    unnamed = sosot.estimate(X.to_numpy(), X.to_numpy() + 1, effort=0.05)
    sosot.transport_file(unnamed, path, tmp_path / "out.csv")
    moved = pd.read_csv(tmp_path / "out.csv")
    assert moved["index"].tolist() == list(range(300))
    np.testing.assert_allclose(moved[["p", "q"]], X + 1)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.sampled_from([4, 8, 30, 500]), st.integers(1, 6), st.integers(0, 3)
)
def test_ordinary_tables_get_no_message(seed, rows, columns, decimals):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=(rows, columns))
    central = np.vstack([normal, normal.mean(axis=0) + rng.choice([-0.02, 0.02], columns)])
    tables = [
        rng.integers(0, 5, normal.shape),
        np.sort(normal, axis=0),
        np.exp(3 * normal),
        central,
    ]
    assert notes_on(tables[seed % 4].round(decimals)) == []


@given(st.integers(0, 2**32), st.integers(10, 500), st.integers(3, 6), st.integers(1, 6))
def test_a_sum_is_found_however_it_was_rounded(seed, rows, columns, decimals):
    values = np.random.default_rng(seed).gamma(2, 10, (rows, columns))
    with pytest.raises(sosot.InputError, match=rf"the sum \(line {rows}\)"):
        notes_on(np.vstack([values, values.sum(axis=0)]).round(decimals))


def inserted(table, at, label, values):
    return pd.concat([table[:at], pd.DataFrame([values], [label], table.columns), table[at:]])


def refused_lines(table, path, **options):
    table.to_csv(path)
    with pytest.raises(sosot.InputError) as error:
        read_table(path, **options)
    return [int(line) for line in re.findall(r"\d+", str(error.value).removeprefix(str(path)))]


@pytest.mark.parametrize(
    ("at", "label", "statistic"),
    [
        (0, "Total", "sum"),
        (150, "TOTAL:", "sum"),
        (0, "Mean", "mean"),
        (150, "Average", "mean"),
        *((300, name.title(), name) for name in ("median", "min", "max", "count")),
    ],
)
def test_a_labelled_summary_is_refused_wherever_it_stands(tmp_path, at, label, statistic):
    with_max = X.rename(index={"p7": "Max Planck"})
    for table in (with_max.round(2), X[["a"]].round()):
        spoilt = inserted(table, at, label, table.agg(statistic).round(2))
        assert refused_lines(spoilt, tmp_path / "a.csv", columns=list(table)) == [at + 2]


@pytest.mark.parametrize("label", ["Subtotal", "Mean", "north Total"])
@pytest.mark.parametrize("is_above", [False, True])
def test_the_summaries_of_runs_of_rows(tmp_path, label, is_above):
    parts = [
        inserted(part, 0 if is_above else 10, label, part.mean() if label == "Mean" else part.sum())
        for part in (X[:10], X[10:20], X[20:30])
    ]
    lines = refused_lines(pd.concat(parts).round(1), tmp_path / "a.csv")
    assert lines == [line + 10 * (not is_above) for line in (2, 13, 24)]


def test_a_total_with_no_known_label_or_out_of_date(tmp_path):
    assert refused_lines(inserted(X, 9, "Yhteensä", X.sum()), tmp_path / "a.csv") == [11]
    assert refused_lines(inserted(X[5:], 0, "Total", X.sum()), tmp_path / "a.csv") == [2]


def test_a_table_in_memory_is_judged_by_its_labels_too():
    spoilt, reading = inserted(X, 9, "Total", X.sum()), Reading(columns=["a", "b"])
    listing = spoilt.reset_index().assign(tags=[[1]] * 301)
    for table in (spoilt, listing, pl.from_pandas(listing)):
        with pytest.raises(sosot.InputError, match=r"\[('Total'|9)\]"):
            read({"x": Given(table, "x")}, reading)
    named = X.rename(index={"p0": "Max", "p299": "Total"})
    assert len(read({"x": Given(named, "x")}, reading).inputs["x"].samples) == 300


def test_points_may_be_called_as_summaries_are(tmp_path):
    ratings = RNG.choice(["Poor", "Good", "Fair", "Average"], 300)
    names = {"p0": "Total", "p9": "Mean", "p298": "Min", "p299": "Max"}
    tallest = X.assign(unit="min").rename(index={X.a.idxmax(): "Max"})
    for table in (X.rename(index=names), X.round().assign(rating=ratings), tallest):
        table.to_csv(path := tmp_path / "a.csv")
        np.testing.assert_array_equal(read_table(path).frame, table[["a", "b"]])


def test_a_designed_experiment_may_end_on_its_centre():
    corners = list(product([1500, 2000], [10.25, 30.25], [0.125, 7.5]))
    assert notes_on([*corners, *[np.mean(corners, axis=0)] * 3]) == []


def test_a_pivot_tables_rounded_margin_is_refused_and_a_diagnosis_is_not(tmp_path):
    table = pd.concat([X / 20, X.agg(["mean"]).set_axis(["All"]) / 20]).round(2)
    table.to_csv(path := tmp_path / "a.csv")
    with pytest.raises(sosot.InputError, match="line 302"):
        read_table(path)
    X.rename(index={"p299": "ALL"}).to_csv(path)
    assert len(read_table(path).frame) == 300
