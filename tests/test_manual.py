"""The manual's code runs. Its links are checked when `make docs` builds the site."""

import doctest
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import sosot_sdp as sosot

ROOT = Path(__file__).parent.parent
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
PUBLIC = [name for name in sosot.__all__ if not name.startswith("_")]
BLOCK = re.compile(r"^ *```py(?:thon3?)?\b.*\n((?s:.*?))^ *```", re.MULTILINE)


def examples_of(name):
    """The examples in a public name's docstring, and in those of its own methods."""
    found = getattr(sosot, name)
    owners = [found, *vars(found).values()] if inspect.isclass(found) else [found]
    return "\n\n".join(text for owner in owners if ">>> " in (text := owner.__doc__ or ""))


@pytest.fixture
def elsewhere(runs_here, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_a_page_s_python_blocks_run_in_order(page):
    names = {"__name__": "__manual__"}
    for block in BLOCK.finditer(PAGES[page]):
        # So that a traceback shows the page's own line.
        above = "\n" * PAGES[page].count("\n", 0, block.start(1))
        exec(compile(above + textwrap.dedent(block[1]), ROOT / page, "exec"), names)


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("name", [name for name in PUBLIC if examples_of(name)])
def test_a_docstring_s_example_prints_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(examples_of(name), {}, name, None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


def test_the_reference_has_every_public_name():
    shown = re.findall(r"^::: sosot_sdp\.(\w+)$", "\n".join(PAGES.values()), re.MULTILINE)
    assert sorted(shown) == sorted(PUBLIC)
