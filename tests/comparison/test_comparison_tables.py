"""Stored results, their summaries and their report."""

import csv
import math
import re
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.comparison.table import SCHEMA, make_table
from sosot_sdp.comparison.text import caveats
from sosot_sdp.jobs.journal import open_journal

# Written by the first release. Every later one must read it, so never write it again.
VERSION_1 = Path(__file__).parent.parent / "stored/tables/results-1.csv"


def records(*runs):
    """Rows from (backend, ℓ, status, verified, seconds)."""
    common = {"formulation": "dual", "tol": 1e-8, "accept": 1e-6, "time_limit": 15.0, "repeat": 0}
    names = ("backend", "n_fill", "status", "verified", "total_time")
    return [
        common
        | dict(zip(names, run, strict=True))
        | {"problem": f"p{run[1]}", "dual_value": 1.0, "run": number, "runs": len(runs)}
        for number, run in enumerate(runs)
    ]


RACE = records(
    ("cubic", 10, "converged", True, 1.0),
    ("cubic", 20, "stalled", True, 8.0),
    ("liar", 10, "converged", True, 3.0),
    ("liar", 20, "converged", False, 0.001),
    ("late", 10, "time_limit", False, 15.5),
    ("late", 20, "converged", True, 15.2),
    ("absent", 10, "unavailable", False, None),
)


def test_the_summary_charges_wrong_and_late_answers_the_limit():
    summary = sosot.summarize(make_table(RACE)).set_index("backend")
    assert list(summary.index) == ["cubic", "liar", "late", "absent"]
    ranked = summary.head(3)
    assert list(ranked["mean_time"]) == pytest.approx([math.sqrt(2 * 9) - 1, 7, 15])
    assert list(ranked["verified_share"]) == [1, 0.5, 0]
    assert list(ranked["false_success_share"]) == [0, 0.5, 0]
    assert summary.loc["cubic", "growth"] == pytest.approx(3)
    assert math.isnan(summary.loc["liar", "growth"])
    assert summary.loc["absent", ["mean_time", "verified_share"]].isna().all()
    assert sosot.summarize(make_table(RACE), shift=0).loc[0, "mean_time"] == pytest.approx(8**0.5)


def test_growth_is_fitted_within_families():
    table = make_table(records(*(("a", n, "converged", True, n / 100) for n in (1, 2, 30, 60))))
    table["family"] = ["cheap", "cheap", "costly", "costly"]
    table.loc[2:, "total_time"] *= 20
    assert sosot.summarize(table).loc[0, "growth"] == pytest.approx(1)


@pytest.mark.parametrize(
    "times", [(0.004, 0.03, 0.01), (1.0, 9.0, 2.0)], ids=["short", "scattered"]
)
def test_noise_gives_no_growth(times):
    runs = (("a", n, "converged", True, time) for n, time in zip((20, 40, 60), times, strict=True))
    assert math.isnan(sosot.summarize(make_table(records(*runs))).loc[0, "growth"])


def test_a_late_answer_is_a_failure_everywhere(tmp_path):
    table = make_table(RACE)
    assert list(table["solved"]) == [True, True, True, False, False, False, False]
    sosot.write_report(table, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "3 of 6" in page
    assert page.count(">time limit<") == 4  # in the times, and among the failures


def test_each_kind_of_problem_is_ranked_by_itself():
    table = make_table(RACE[:4]).assign(kind=["dense", "block"] * 2)
    table.loc[3, ["verified", "total_time"]] = True, 4.0
    summary = sosot.summarize(table, shift=0)
    assert list(summary["backend"]) == ["cubic", "liar", "liar", "cubic"]
    assert list(summary["relative_time"]) == pytest.approx([1, 3, 1, 2])
    assert list(sosot.performance_profile(table)["share"]) == [1] * 4


def test_the_performance_profile():
    profile = sosot.performance_profile(make_table(RACE))
    steps = profile[["backend", "ratio", "share"]].to_numpy().tolist()
    assert steps == [["cubic", 1, 1], ["liar", 3, 0.5]]


def test_missing_runs_and_a_disagreement_are_named():
    unfinished, disagreement = caveats(make_table([RACE[0], RACE[2] | {"dual_value": 1.1}]))
    assert re.findall(r"\d+", unfinished) == ["2", "7"]
    assert re.findall(r"cubic|liar|p\d+", disagreement) == ["liar", "p10"]


def test_version_1_opens_with_its_types(tmp_path, capsys):
    table = sosot.read_results(VERSION_1)
    assert list(table["status"]) == ["converged", "converged", "unavailable"] * 2
    assert list(table["n_fill"]) == [8, 8, 8, 12, 12, 12]
    kinds = table.dtypes[["verified", "iterations", "cost", "started"]]
    assert [dtype.kind for dtype in kinds] == ["b", "i", "f", "M"]
    assert main(["report", str(VERSION_1), "--out", str(tmp_path / "page.html")]) == 0
    assert "mosek" in capsys.readouterr().err
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count('<svg class="chart"') == 3
    assert not re.search(r'src=|<script|href="(?!#)|url\((?!#)', page)  # it needs no other file
    assert sorted(sosot.summarize(table)["solver"]) == ["ipm", "mosek dual", "scs dual"]


def test_version_2_opens_with_both_kinds_and_its_variant():
    table = sosot.read_results(VERSION_1.with_name("results-2.csv"))
    assert list(table["kind"]) == ["dense", "dense", "block", "block"]
    assert list(table["options"]) == ["", "alpha=1.2"] * 2
    assert sorted(sosot.summarize(table)["solver"]) == ["damped dual"] * 2 + ["ipm"] * 2


@pytest.mark.parametrize("cut", [2, 17, 18, 100, 400])
def test_a_half_written_line_is_left_out(tmp_path, cut):
    (tmp_path / "cut.csv").write_bytes(VERSION_1.read_bytes()[:-cut])
    assert_frame_equal(sosot.read_results(tmp_path / "cut.csv"), sosot.read_results(VERSION_1)[:5])


def test_a_spreadsheets_copy_reads_the_same(tmp_path):
    frame = pd.read_csv(VERSION_1)
    text = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n").strip()
    (tmp_path / "copy.csv").write_bytes(text.replace("True", "TRUE").encode("utf-8-sig"))
    assert_frame_equal(sosot.read_results(tmp_path / "copy.csv"), sosot.read_results(VERSION_1))


@pytest.mark.parametrize(
    ("column", "value", "mention"),
    [
        ("format", "3", "edited.csv"),
        ("cost", "1,234", "2.*'cost'"),
        ("status", "fine", "status.*fine"),
        ("formulation", "dual.", "formulation.*dual."),
        ("total_time", "NaN", "total_time"),
        ("tol", "", "row 1.* tol"),
        ("run", "1", "run 1"),
        ("sweep", "s" + 16 * "0", "'sweep'"),
    ],
)
def test_an_edit_that_spoils_the_table_is_named(tmp_path, column, value, mention):
    frame = pd.read_csv(VERSION_1, dtype=str)
    frame.loc[0, column] = value
    frame.to_csv(tmp_path / "edited.csv", index=False)
    with pytest.raises(sosot.InputError, match=mention):
        sosot.read_results(tmp_path / "edited.csv")


@pytest.mark.parametrize("name", ["=1+1", "@x", "-1", "'=a", '<b>x</b> & "y", ℓ', "NA", "007"])
def test_names_stay_text(tmp_path, name):
    labels = {"problem": name, "backend": name, "family": name, "certificate_error": 1e-9}
    with open_journal(tmp_path / "rows.csv", SCHEMA, "key") as journal:
        journal.append(RACE[0] | labels)
        journal.append(RACE[3] | labels | {"message": name})
    table = sosot.read_results(tmp_path / "rows.csv")
    assert table.loc[1, ["problem", "backend", "message"]].tolist() == [name] * 3
    sosot.write_summary(sosot.summarize(table), tmp_path / "summary.csv")
    for path in tmp_path.iterdir():
        rows = csv.DictReader(path.read_text("utf-8").splitlines())
        assert {row["backend"][0] in "=+-@" for row in rows} == {False}
    if "<" in name:
        sosot.write_report(table, tmp_path / "page.html")
        assert "<b>" not in (tmp_path / "page.html").read_text("utf-8")


def test_a_report_never_replaces_another_file(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_bytes(VERSION_1.read_bytes())
    assert main(["report", str(path), "--out", str(path)]) == 2
    assert path.read_bytes() == VERSION_1.read_bytes()
