"""What a sweep can vary, and extending one."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import clouds, small_problem
from pandas.testing import assert_frame_equal

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.comparison import datasets, families
from sosot_sdp.comparison.sweep import plan
from sosot_sdp.comparison.text import caveats

ONE = {"problems": {"n": 30, "fill": 6}}
MEASURED = ["backend", "tol", "total_time", "started", "cost"]


def test_a_backend_that_ignores_the_formulation_runs_once(runs_here):
    table = sosot.compare(ONE, ["ipm", "barrier", "ssn", "scs"])
    labels = ["barrier", "ipm", "scs dual", "scs primal", "ssn"]
    assert sorted(sosot.summarize(table)["solver"]) == labels
    assert len(runs_here) == 5


def test_a_sweep_grows_by_only_the_missing_runs(runs_here, tmp_path):
    out = tmp_path / "rows.csv"
    first = sosot.compare(ONE, ["ipm"], out=out)
    second = sosot.compare(ONE, ["ssn"], ["primal"], out=out)
    assert (list(second["backend"]), len(runs_here)) == (["ipm", "ssn"], 2)

    # With a second seed the first problem would be named otherwise, but it is the same.
    seeds = {"problems": ONE["problems"] | {"seeds": [0, 1]}}
    third = sosot.compare(seeds, ["ipm"], ["primal"], out=out)
    assert list(third["problem"]) == ["d=2 fill=6", "d=2 fill=6", "d=2 fill=6 seed=1"]
    assert len(runs_here) == 3
    (caveat,) = caveats(third)
    assert ("ssn" in caveat, "ipm" in caveat) == (True, False)  # it lacks the second seed

    last = sosot.compare(seeds, ["ipm", "ssn"], tols=[1e-8, 1e-4], repeats=2, out=out)
    assert len(last) == len(runs_here) == 16
    assert caveats(last) == []
    assert_frame_equal(last[MEASURED].head(1), first[MEASURED])
    assert_frame_equal(sosot.read_results(out), last)


@pytest.mark.parametrize(
    ("problems", "backend", "settings", "cause"),
    [
        (ONE, sosot.Variant("mine", "ssn", {"theta": 2}), {}, "'mine'"),
        ({"problems": {"n": 31, "fill": 6}}, "ipm", {}, "d=2 fill=6"),
        (ONE, "ipm", {"time_limit": 5}, "time_limit.* 60"),
        (ONE, "ipm", {"accept": 1e-3}, "accept.* 1e-06"),
    ],
)
def test_rows_that_would_not_compare_are_refused(
    runs_here, tmp_path, problems, backend, settings, cause
):
    sosot.compare(ONE, [sosot.Variant("mine", "ssn")], out=(out := tmp_path / "rows.csv"))
    saved = out.read_bytes()
    with pytest.raises(sosot.InputError, match=cause):
        sosot.compare(problems, [backend], out=out, **settings)
    assert out.read_bytes() == saved


def test_a_table_of_version_1_is_left_whole(tmp_path):
    saved = (Path(__file__).parent.parent / "stored/tables/results-1.csv").read_bytes()
    (out := tmp_path / "rows.csv").write_bytes(saved)
    with pytest.raises(sosot.InputError, match=out.name):
        sosot.compare(ONE, ["ipm"], out=out)
    assert out.read_bytes() == saved


def test_a_toml_file_with_variants_and_tables_of_its_own(runs_here, tmp_path, capsys):
    for name, points in zip("ab", clouds(), strict=True):
        table = pd.DataFrame(points, columns=["p", "q"]).assign(other=7.5)
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "sweep.toml").write_text("""
backends = ["ipm", {name = "short", backend = "scs", options = {max_iters = 2}}]
formulations = "dual"
[[problems]]
data = {source = "a.csv", target = "b.csv", columns = ["p", "q"]}
fill = 12
rank = [4, "fill/2"]
landmarks = 5
ridge = 0.01
""")
    command = ["compare", "--config", f"{tmp_path}/sweep.toml", "--out", f"{tmp_path}/rows.csv"]
    assert main([*command, "--backends", "short"]) == 3
    assert re.search("short.*iteration.limit.*a to b d=2 fill=12 rank=4", capsys.readouterr().err)
    assert main(command) == 0
    table = sosot.read_results(tmp_path / "rows.csv")
    assert len(runs_here) == 4
    assert list(table["rank"]) == [4, 4, 6, 6]
    short = table.loc[1, ["d", "landmarks", "options", "iterations"]]
    assert list(short) == [2, 5, "max_iters=2", 2]


def test_a_problem_too_large_is_explained_even_when_quiet(tmp_path, capsys):
    out = str(tmp_path / "rows.csv")
    assert main(["compare", "--fill", "2000000", "--backends", "ipm", "--quiet", "--out", out]) == 3
    assert re.search("too.large.*d=2 fill=2000000", capsys.readouterr().err)


def test_each_design_places_its_own_pairs():
    grid = {"n": 20, "fill": 16, "design": ["sobol", "uniform", "samples", "graph"]}
    problems = [case.build().problem for case in plan({"problems": grid}, {}).cases]
    points = datasets.draw(2, 20, 0)[0].points
    assert [np.isin(p.fill_x, points).all() for p in problems] == [False, False, True, True]
    assert len({p.costs.sum() for p in problems}) == 4


def test_the_sdps_of_estimate_are_judged_in_the_datas_units(runs_here):
    grid = {"sdp": ["dense", "block"], "data": "exp", "d": 1, "n": 1000, "effort": 0.1}
    table = sosot.compare({"problems": grid}, ["ipm", "ssn"])
    assert list(table["status"]) == ["converged"] * 3 + ["unavailable"]
    assert list(sosot.summarize(table)["kind"]) == ["dense", "dense", "block", "block"]
    # ½E(eˣ − x)² for x uniform on [−1, 1].
    true_cost = (np.sinh(2) - 4 / np.e + 2 / 3) / 4
    assert list(table["true_cost"]) == pytest.approx([true_cost] * 4, rel=1e-3)
    x, y = datasets.draw(1, 1000, 0, "exp")
    assert table["cost"][0] == pytest.approx(
        sosot.estimate(x, y, refine=False, effort=0.1).sdp_cost
    )
    assert table["true_cost_error"].max() < 0.15 * true_cost
    assert table["unexplained_variance"].max() < 0.03


def test_the_papers_sdp_on_a_family_takes_its_truth_into_the_cube():
    (case,) = plan({"problems": {"data": "exp", "d": 1, "n": 4000, "fill": 4}}, {}).cases
    truth, scale = case.truth(), case.settings["scale"]
    assert truth.cost * scale**2 == pytest.approx(families.truth("exp", 1)[0])
    assert np.mean((truth.images - truth.points) ** 2) / 2 == pytest.approx(truth.cost, rel=0.05)
    assert -0.01 < truth.points.min() < truth.images.max() < 1.01


@pytest.mark.filterwarnings("ignore::sosot_sdp.SosotWarning")
def test_data_that_give_no_block_sdp_have_rows_that_say_so():
    data = {"source": np.eye(2), "target": np.eye(2) + 1}
    table = sosot.compare({"problems": {"sdp": "block", "data": data}}, ["ipm"])
    assert list(table["status"]) == ["unavailable"]
    assert "block" in table["message"][0]


def test_the_same_problem_may_have_two_names(runs_here, tmp_path):
    problem, out = small_problem(), tmp_path / "rows.csv"
    sosot.compare({"a": problem}, ["ipm"], out=out)
    assert list(sosot.compare({"b": problem, "a": problem}, ["ipm"], out=out)["problem"]) == [
        "b",
        "a",
    ]
    assert len(runs_here) == 2


def test_parts_of_a_sweep_find_their_rows_and_rename_none(runs_here, tmp_path):
    def run(lambda1, options):
        problems = {"problems": ONE["problems"] | {"lambda1": lambda1}}
        return sosot.compare(problems, [sosot.Variant("v", "ssn", options)], out=tmp_path / "r.csv")

    whole = run([0.1, 0.2], {"theta": 2, "gamma_scale": 9})
    for part in (0.1, 0.2):
        assert set(run(part, {"gamma_scale": 9, "theta": 2})["problem"]) == set(whole["problem"])
    assert len(runs_here) == 2


def test_unlike_problems_are_not_joined_by_a_line(runs_here):
    grids = [{"fill": [6, 8], "rank": 3, "ridge": 0.1}, {"fill": [10, 12]}]
    axes = sosot.plot_comparison(sosot.compare({"problems": grids}, ["ipm"]), "growth").axes
    assert [ax.get_title() for ax in axes] == ["d=2", "d=2 (2)"]


def test_a_run_is_done_once_its_licence_has_come(runs_here, tmp_path):
    class Licensed(sosot.Variant):
        def unavailable_reason(self):
            return None if (tmp_path / "licence").exists() else "No licence."

    def statuses():
        return list(sosot.compare(ONE, [Licensed("mine", "ssn")], out=tmp_path / "r.csv")["status"])

    assert (statuses(), statuses(), len(runs_here)) == (["unavailable"], ["unavailable"], 1)
    (tmp_path / "licence").touch()
    assert statuses() == ["converged"]
