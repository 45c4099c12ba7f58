import json
import os
import pickle

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from unruly import FailsOnce

import sosot_sdp as sosot
from sosot_sdp.backends.ipm import Ipm
from sosot_sdp.cli.main import main

X = np.random.default_rng(0).normal(size=(60, 2))
GROUPS = {"=1+1": X, "b": X + np.array([3, 4]), "c": X + np.array([6, 8])}
W2 = [[0, 5, 10], [5, 0, 5], [10, 5, 0]]
TABLE = pd.concat(pd.DataFrame(x, columns=["p", "q"]).assign(g=g) for g, x in GROUPS.items())


def test_a_dead_pair_costs_only_itself_and_is_the_only_one_resumed(tmp_path):
    options = {"out": tmp_path / "p.csv", "effort": 0.1, "backend": FailsOnce(tmp_path / "seen")}
    with pytest.warns(sosot.UnverifiedWarning, match="1 of 3 .*code 9"):
        first = sosot.pairwise(TABLE, by="g", **options)
    assert first.table.status.tolist() == ["failed", "verified", "verified"]
    assert np.isnan(first.w2.loc["b", "=1+1"])
    assert "FAILED" in first.summary()

    second = pickle.loads(pickle.dumps(sosot.pairwise(TABLE, by="g", **options)))
    pd.testing.assert_frame_equal(second.table[1:], first.table[1:])
    np.testing.assert_allclose(second.w2, W2)
    assert repr(second) == "Distances(groups=3, pairs=3, failed=0)"
    fit = sosot.estimate(X, GROUPS["b"], effort=0.1)
    assert [end.loc["=1+1", "b"] for end in second.interval] == pytest.approx(fit.interval)
    assert "\n'=1+1,b,verified" in options["out"].read_text()
    with pytest.raises(sosot.InputError, match="another computation"):
        sosot.pairwise(TABLE, by="g", seed=1, **options)


def test_the_pairs_share_one_child(tmp_path):
    class Signs(Ipm):
        def run(self, problem, request):
            (tmp_path / str(os.getpid())).touch()
            return super().run(problem, request)

    np.testing.assert_allclose(sosot.pairwise(GROUPS, effort=0.05, backend=Signs()).w2, W2)
    (signature,) = tmp_path.iterdir()
    assert not psutil.pid_exists(int(signature.name))


def test_the_command_puts_all_groups_in_the_same_units(tmp_path, capsys):
    TABLE.assign(n=2).to_csv(tmp_path / "t.csv", index=False)
    flags = ["--by", "g", "--weights", "n", "--counts", "--standardize", "--effort", "0.1"]
    assert main(["pairwise", str(tmp_path / "t.csv"), *flags, "--jobs", "2", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["names"] == list(GROUPS)
    unit = np.linalg.norm([0.6, 0.8] / X.std(axis=0))
    np.testing.assert_allclose(record["w2"], unit * np.array(W2), rtol=1e-3)


def test_files_on_dask(tmp_path, capsys):
    paths = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    for path, points in zip(paths, GROUPS.values(), strict=False):
        np.save(path, points)
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        flags = ["--effort", "0.1", "--scheduler", cluster.scheduler_address]
        assert main(["pairwise", *paths, *flags]) == 0
    assert "  5 (4." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ([X], {}, "1 groups"),
        (TABLE, {}, "^by "),
        (TABLE.assign(g=None), {"by": "g"}, "drop_incomplete"),
        ({"a": X, "b": X[:, :1]}, {}, "'a' .*2.* 'b' .*1"),
        (GROUPS, {"weights": {"z": 1}}, "weights"),
        (GROUPS, {"effort": 0}, "effort"),
    ],
)
def test_bad_input(groups, options, message):
    with pytest.raises(sosot.InputError, match=message):
        sosot.pairwise(groups, **options)
