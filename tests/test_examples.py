import re
import runpy
import sys
from pathlib import Path

import pytest
from PIL import Image

EXAMPLES = Path(__file__).parent.parent / "examples"


# A photograph's colours lie on thin sheets, and `estimate` rightly says that its map is smoother.
@pytest.mark.filterwarnings("ignore:The mapped source is still")
@pytest.mark.parametrize("name", ["colour_transfer", "batch_alignment"])
def test_the_mapped_data_are_five_times_closer(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path), "--effort", "0.3"])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert float(re.search(r"([\d.]+) times closer", capsys.readouterr().out)[1]) >= 5
    with Image.open(tmp_path / f"{name}.png") as picture:
        assert picture.width > 1000


@pytest.mark.filterwarnings("ignore:The mapped source is still")
def test_the_constrained_map_meets_its_constraints(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["constrained_map", str(tmp_path), "--effort", "0.1"])
    runpy.run_path(str(EXAMPLES / "constrained_map.py"), run_name="__main__")
    found = re.findall(r"by (\S+), largest stretch (\S+), verified: True", capsys.readouterr().out)
    (free_miss, free_stretch), (miss, _), both = found
    assert float(free_miss) > 0.1
    assert float(free_stretch) > 2
    assert (miss, both) == ("0.000", ("0.000", "1.80"))
    with Image.open(tmp_path / "constrained_map.png") as picture:
        assert picture.width > 1000
