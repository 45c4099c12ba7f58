import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def run_python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_in_house_path_never_imports_cvxpy():
    code = """
import sys, sosot_sdp.cli.main
print("numpy" in sys.modules)
import sosot_sdp as sosot
for backend in ("ipm", "barrier"):
    sosot.estimate(range(40), range(50), backend=backend, fill=10, effort=0.1)
print("cvxpy" in sys.modules)
"""
    assert run_python("-c", code).split() == ["False", "False"]


def test_a_child_that_fits_a_pair_imports_no_table_library():
    code = """
import sys, numpy as np
from sosot_sdp.analysis.worker import attempt
from sosot_sdp.backends import driver, get_backend
from sosot_sdp.estimation import Options
from sosot_sdp.geometry.measures import Samples
options = Options(backend=get_backend("ipm"), request=driver.make_request(), effort=0.05)
print(round(attempt(Samples(np.arange(40)), Samples(np.arange(40) + 2), options).cost.cost, 6))
print(*{"pandas", "narwhals", "cvxpy", "matplotlib"} & sys.modules.keys())
"""
    assert run_python("-c", code).split() == ["2.0"]


def test_the_modules_that_the_manual_shows_need_no_import_of_their_own():
    code = "import sosot_sdp as s; s.files.read_table; print(s.backends.get_backend('ipm').name)"
    assert run_python("-c", code).split() == ["ipm"]


def test_the_penguins_example(tmp_path):
    output = run_python(str(ROOT / "examples" / "penguins.py"), str(tmp_path))
    # The species' means alone are 28.7 mm apart, and their shapes are alike.
    assert 28.7 < float(re.search(r"W2 = ([\d.]+)", output)[1]) < 29.2
    assert {path.name for path in tmp_path.iterdir()} == {"adelie.csv", "gentoo.csv"}
