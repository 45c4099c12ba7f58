"""What holds for every backend: retries, options, names and warm starts."""

import sys
from dataclasses import replace
from importlib import metadata

import cvxpy as cp
import numpy as np
import pytest
from cases import planted_blocks, small_problem
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend, plugins
from sosot_sdp.cli.main import main
from sosot_sdp.comparison.sweep import plan

PROBLEM, BLOCKS = small_problem(), planted_blocks().problem


class Careless(sosot.Backend):
    """Stops at a thousand times the tolerance, and reads one option."""

    name = "careless"

    def run(self, problem, request):
        loose = replace(request, tol=request.options.get("slack", 1e3) * request.tol, options={})
        return get_backend("barrier").run(problem, replace(loose, warm_start=None))


def test_any_backend_that_stops_short_is_asked_again():
    solution = sosot.solve(PROBLEM, Careless(), tol=1e-6)
    assert (solution.verified, solution.retries) == (True, 2)
    assert 0 < solution.retry_time < solution.solve_time
    once = sosot.solve(PROBLEM, Careless(), tol=1e-6, options={"slack": 1})
    assert (once.retries, once.retry_time) == (0, 0)
    assert once.iterations < solution.iterations


def test_retries_share_the_limit_on_iterations():
    first = sosot.solve(PROBLEM, "barrier", tol=1e-3).iterations
    with pytest.warns(sosot.UnverifiedWarning):
        cut = sosot.solve(PROBLEM, Careless(), tol=1e-6, max_iter=first + 3)
    assert (cut.status, cut.iterations) == ("iteration_limit", first + 3)


def test_an_option_that_would_be_ignored_is_an_error():
    with pytest.raises(sosot.InputError, match="solver"):
        sosot.Variant("dsdp", "cvxopt", {"solver": "dsdp"})
    with pytest.raises(sosot.InputError, match="speed"):
        sosot.solve(PROBLEM, sosot.Variant("fast", Careless(), {"slack": 1, "speed": 2}))


def test_a_backend_by_its_path_and_by_its_entry_point(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "beside_sweep.py").write_text(
        "from sosot_sdp.backends.ipm import Ipm\nclass Mine(Ipm): name = 'mine'\n"
    )
    (tmp_path / "sweep.toml").write_text(
        'backends = ["beside_sweep:Mine"]\n[[problems]]\nfill = 5\n'
    )
    assert [backend.name for backend in plan(tmp_path / "sweep.toml", {}).backends] == ["mine"]

    values = {"theirs": "beside_sweep:Mine", "broken": "no_such_module:Mine"}
    entries = [metadata.EntryPoint(name, value, plugins.GROUP) for name, value in values.items()]
    monkeypatch.setattr(
        metadata, "entry_points", lambda group: [e for e in entries if e.group == group]
    )
    assert "theirs" in sosot.backend_names()
    assert sosot.solve(PROBLEM, "theirs").backend == "theirs"
    assert main(["backends", "theirs", "broken"]) != 0
    assert "no_such_module" in capsys.readouterr().out
    with pytest.raises(sosot.InputError, match="os:abort"):  # and it is not called
        sosot.solve(PROBLEM, "os:abort")


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize(
    "problem",
    [PROBLEM.rescaled(50), small_problem(4), small_problem(max_rank=9, ridge=1e-3), BLOCKS],
    ids=["general", "diagonal", "ridge", "block"],
)
def test_scs_starts_from_any_backends_solution(problem, formulation):
    cold, best = sosot.solve(problem, "scs", formulation, tol=1e-6), sosot.solve(problem, tol=1e-11)
    warm = sosot.solve(problem, "scs", formulation, tol=1e-6, warm_start=best)
    assert warm.iterations <= 25 < cold.iterations  # SCS looks at its residuals every 25 steps


def pinned(value, change):
    model, x = sosot.primal_model(BLOCKS), np.full(2, 3.0)
    miss = model.transport(x) - sosot.solve(BLOCKS).transport(x)
    return model.changed([miss == value if change == "pair" else value * cp.sum_squares(miss - 1)])


@pytest.mark.parametrize("change", ["pair", "penalty"])
def test_a_model_with_a_parameter_is_compiled_once_and_solved_warm(change, monkeypatch):
    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a: compilations.append(1) or apply(*a))
    value, values = cp.Parameter(nonneg=True, name="value"), np.linspace(0.1, 0.11, 8)
    path = sosot.solve_path(pinned(value, change), parameters={"value": values}, backend="scs")
    assert len(compilations) == 1
    cold = sosot.solve(pinned(values[-1], change), "clarabel")
    assert path[-1].dual_value == pytest.approx(cold.dual_value, abs=1e-7)
    assert path[-1].dual_value != pytest.approx(path[0].dual_value, abs=1e-5)
    assert path[-1].iterations <= path[0].iterations / 3

    model = pinned(value, change)
    first, again = (sosot.solve(model, "scs") for _ in range(2))
    assert again.iterations <= first.iterations / 4
    for wrong in ({"other": values}, {value: [1, -1]}, {value: 3}, values):
        with pytest.raises(sosot.InputError, match="value"):
            sosot.solve_path(model, parameters=wrong, backend="scs")
