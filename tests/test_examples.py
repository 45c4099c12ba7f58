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
