"""The charts, and the files for a paper."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.comparison.report.latex import escape
from sosot_sdp.comparison.table import make_table

STORED = Path(__file__).parent.parent / "stored"
NAME = r"_a$b$ & 5% #1 \input{x} ~^ <i>"


def sweep(names=("fast", "slow")):
    """Times of ℓ² × digits × speed, with repeats at 1, 1.1 and 1.5 times that."""
    return make_table(
        {
            **{"problem": f"[{names[0]}] {size}", "family": names[0], "n_fill": size},
            **{"backend": name, "formulation": "dual", "tol": 10.0**-digits, "repeat": repeat},
            **{"status": "converged", "verified": True, "accept": 1e-3, "time_limit": 1e4},
            **{"certificate_error": 10.0**-digits / 2, "dual_value": 1.0, "run": 0, "runs": 1},
            "total_time": size**2 * digits * speed * noise,
        }
        for size in (2, 4)
        for speed, name in enumerate(names, 1)
        for digits in (3, 6)
        for repeat, noise in enumerate((1, 1.1, 1.5))
    )


def test_a_work_precision_curve_has_the_medians_and_the_ranges():
    curve = sosot.plot_comparison(sweep()).axes[1].containers[1]  # ℓ = 4, the slow solver
    np.testing.assert_allclose(curve.lines[0].get_xydata(), [[5e-7, 211.2], [5e-4, 105.6]])
    np.testing.assert_allclose(curve.lines[2][0].get_segments()[1][:, 1], [96, 144])
    assert list(sosot.summarize(sweep())["spread"]) == pytest.approx([1.5] * 4)


@pytest.mark.parametrize(("chart", "mention"), [("pie", "times.*pie"), ("growth", "growth.*ℓ")])
def test_a_chart_that_cannot_be_drawn_says_why(chart, mention):
    with pytest.raises(sosot.InputError, match=mention):
        sosot.plot_comparison(sweep().query("n_fill == 2"), chart)


def test_the_files_for_a_paper(tmp_path):
    paths = sosot.write_paper(sweep((NAME, "λ₁ é--ö")), tmp_path / "paper")
    document = paths[-1].read_text("utf-8")
    assert set(re.findall(r"\{(dense-.+?)\}", document)) == {path.name for path in paths[:-1]}
    figures = [path.read_bytes() for path in paths if path.suffix == ".pdf"]
    assert len(figures) == 4
    assert all(b"/FontFile2" in pdf and b"/Type3" not in pdf for pdf in figures)
    times = (tmp_path / "paper" / "dense-times.tex").read_text("utf-8")
    assert r"\textbf{13 $\pm$23\%} & 26 $\pm$23\% \\" in times
    assert r"\_a\$b\$ \& 5\% \#1 \textbackslash{}input\{x\}" in times
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "comparison.tex"]
        subprocess.run(command, cwd=paths[0].parent, capture_output=True, check=True)


@given(st.text())
def test_no_name_leaves_a_command_or_an_open_group_in_latex(text):
    ours = r"\\ifdefined\\Umathchar [^\x00-\x7f]\\else|\\fi|\\text[a-z]+\{\}|\\[#$%&_{}]|\$[^$]+\$"
    plain = re.sub(ours, "", escape(text))
    assert not set(plain) & set("\\#$%&_^~\n")
    assert plain.count("{") == plain.count("}")


def test_a_users_own_files_are_not_replaced(tmp_path):
    (tmp_path / "comparison.tex").write_text("my thesis")
    command = ["report", str(STORED / "tables/results-1.csv"), "--out", str(tmp_path / "page.html")]
    assert main([*command, "--paper", str(tmp_path)]) == 2
    assert (tmp_path / "comparison.tex").read_text() == "my thesis"
    assert not list(tmp_path.glob("dense-*"))
