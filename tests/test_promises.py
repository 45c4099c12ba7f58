"""What programs and files of release 0.1 rely on. The stored files are never written again."""

import copy
import io
import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from cases import small_problem

import sosot_sdp as sosot
from sosot_sdp import _old_paths

STORED = Path(__file__).parent / "stored"
NAMES = json.loads((STORED / "names-0.1.json").read_text())
PICKLES = STORED / "pickles-unversioned"
EXPECTED = json.loads((PICKLES / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def test_every_released_name_is_where_it_was():
    assert set(NAMES["exported"]) <= set(sosot.__all__)
    assert all(getattr(sosot, name) is not None for name in sosot.__all__)
    for module, names in NAMES["modules"].items():
        for name in names:
            found = getattr(import_module(module), name)
            assert found is getattr(sosot, name, found), (module, name)
    for module in _old_paths.MOVED:
        import_module(f"sosot_sdp.{module}")


def test_a_new_process_needs_no_other_import_first():
    code = f"""
import pickle
print(pickle.load(open({str(PICKLES / "fit.pickle")!r}, "rb")).cost)
import sosot_sdp
print(sosot_sdp.theory.paper_settings is sosot_sdp.paper_settings)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(EXPECTED["fit"]["cost"]), "True"]


class ModuleRecorder(pickle.Unpickler):
    modules = frozenset()

    def find_class(self, module, name):
        self.modules |= {module}
        return super().find_class(module, name)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_pickle_loads_whole_and_pickles_by_public_names(name):
    stored = pickle.loads((PICKLES / f"{name}.pickle").read_bytes())
    check_numbers(stored, EXPECTED[name])
    reader = ModuleRecorder(io.BytesIO(pickle.dumps(stored)))
    check_numbers(reader.load(), EXPECTED[name])
    assert {m for m in reader.modules if "sosot" in m} <= {"sosot_sdp", "sosot_sdp.sklearn"}
    check_numbers(copy.deepcopy(stored), EXPECTED[name])


def check_numbers(stored, expected):
    result = getattr(stored, "fit_", stored)
    solution = getattr(result, "solution", result)
    points = np.linspace(0.1, 0.9, 3 * result.dimension).reshape(3, -1)
    found = {n: getattr(result, n)(points) for n in ("transport", "inverse_transport", "u", "v")}
    found |= {
        "sos_model": result.sos_model(points, points[::-1]),
        "cost": result.cost,
        "verified": result.verified,
        "dual_value": solution.dual_value,
        "error": solution.certificate.error,
        "iterations": len(solution.history),
    }
    if solution is not result:
        assert result.stage == expected["stage"]
        assert "certificate" in result.summary()
        found |= {
            "interval": result.interval,
            "sdp_cost": result.sdp_cost,
            "held_out": result.search.held_out,
            "violation": result.diagnostics.sdp_violation,
        }
    assert found.keys() == expected.keys() - {"stage"}
    for key, value in found.items():
        np.testing.assert_allclose(value, expected[key], rtol=1e-8, atol=1e-12, err_msg=key)
    assert sosot.solve(solution.problem).cost == pytest.approx(solution.cost, abs=1e-5)


def test_a_pickle_from_a_later_release_is_refused():
    with pytest.raises(sosot.InputError, match="later release"):
        sosot.unpickle("Fit", 99)


def test_a_measure_written_with_the_released_method_names_still_works():
    class Shaky(sosot.Uniform):
        def doubts(self, kernel=None):
            return [*super().doubts(kernel), "it is shaky"]

    with pytest.warns(sosot.AccuracyWarning, match="mu: it is shaky"):
        sosot.build_problem(Shaky(0, 1), [0.5], 4, sosot.Gaussian(1), lambda1=1, lambda2=1)
    density = sosot.Density(lambda x: 1 + x[:, 0], 0, 1, 16)
    assert len(density.rougher().points) < 16
    assert density.seen_by(sosot.Gaussian(1)).kernel == sosot.Gaussian(1)


def test_block_results_and_other_costs_pickle_by_public_names():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 120, 1))
    fit = sosot.estimate(x, np.tanh(3 * y), effort=0.1, fill=20)
    model = sosot.primal_model(fit.block_solution.problem)
    changed = sosot.solve(model.changed(model.u(0.0) == 0), "clarabel")
    other = sosot.solve(small_problem(1, fill=6, cost=sosot.Mahalanobis(2.0)))
    for result in (fit, fit.block_solution, changed, other):
        reader = ModuleRecorder(io.BytesIO(pickle.dumps(result)))
        loaded = reader.load()
        assert {m for m in reader.modules if "sosot" in m or "cvxpy" in m} == {"sosot_sdp"}
        assert (loaded.cost, loaded.verified) == (result.cost, True)
        np.testing.assert_array_equal(loaded.transport(x), result.transport(x))
        np.testing.assert_array_equal(loaded.inverse_transport(y), result.inverse_transport(y))
        solution = getattr(loaded, "block_solution", loaded)
        assert (
            sosot.certify(solution.problem, solution.gamma, solution.B, solution.theta).error < 1e-6
        )
