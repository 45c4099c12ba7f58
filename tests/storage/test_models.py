import io
import json
import pickle
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sosot_sdp as sosot

STORED = Path(__file__).parent.parent / "stored"
VERSION_1, VERSION_3 = "models-1/standardized", "models-3/components-layer"
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (300, 3)), columns=["a", "é", "c"])
Y = np.tanh(3 * X) + 0.3 * X
quick = partial(sosot.estimate, effort=0.1, fill=150)
FUNCTIONS = ("transport", "inverse_transport", "u", "v")


@pytest.fixture(scope="module")
def fits():
    line = X[["a"]], Y[["a"]]
    found = [
        quick(X, Y, standardize=True),
        quick(X, X + 1),
        quick(*line, refine=False),
        quick(*line, refine=False, kernel=sosot.Sobolev(3)),
    ]
    assert [fit.stage for fit in found] == ["refined", "gaussian", "sdp", "sdp"]
    return found


@pytest.fixture
def path(fits, tmp_path):
    fits[0].save(tmp_path / "model.sosot")
    return tmp_path / "model.sosot"


def test_a_new_process_gets_the_same_bits(fits, tmp_path):
    for k, fit in enumerate(fits):
        fit.save(tmp_path / f"{k}.sosot")
    np.save(tmp_path / "x.npy", X)
    code = f"""
import numpy as np, sosot_sdp as sosot
for k in range({len(fits)}):
    model = sosot.load(f"{{k}}.sosot")
    x = np.load("x.npy")[:, : model.dimension]
    np.savez(str(k), **{{name: getattr(model, name)(x) for name in {FUNCTIONS}}})
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for k, fit in enumerate(fits):
        with np.load(tmp_path / f"{k}.npz") as found:
            for name in FUNCTIONS:
                expected = getattr(fit, name)(X.to_numpy()[:, : fit.dimension])
                assert found[name].tobytes() == expected.tobytes(), (k, name)


def test_a_model_keeps_what_a_person_reads(fits, path):
    model, fit = pickle.loads(pickle.dumps(sosot.load(path))), fits[0]
    for name in ("cost", "interval", "columns", "verified", "sizes", "notes", "warnings"):
        assert getattr(model, name) == getattr(fit, name)
    assert repr(model) == repr(fit).replace("Fit", "Model")
    assert "a, é, c" in model.summary()
    before = path.read_bytes()
    model.save(path)
    assert path.read_bytes() == before


def test_truncated_damaged_foreign_and_absent_files(fits, path):
    whole = path.read_bytes()
    for content, message in [
        (whole[: len(whole) // 2], "damaged"),
        (whole[:-1], "damaged"),
        (whole[:200] + bytes(8) + whole[208:], "damaged"),
        (pickle.dumps(fits[0]), "not a.* model"),
        (b"", "not a.* model"),
    ]:
        path.write_bytes(content)
        with pytest.raises(sosot.InputError, match=message):
            sosot.load(path)
    with pytest.raises(sosot.InputError, match="absent"):
        sosot.load(path.with_name("absent"))


@pytest.mark.parametrize(("version", "message"), [(5, "version 5"), (1, "damaged")])
def test_a_newer_or_an_incomplete_document(path, version, message):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("sosot-model.json", json.dumps({"version": version}))
    with pytest.raises(sosot.InputError, match=message):
        sosot.load(path)


def test_a_failed_save_loses_nothing(fits, path, monkeypatch):
    table = path.with_name("data.csv")
    table.write_text("1,2\n")
    with pytest.raises(sosot.InputError, match=r"data.csv"):
        fits[1].save(table)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sosot.InputError, match="No space"):
        fits[1].save(path)
    assert sosot.load(path).cost == fits[0].cost
    assert set(path.parent.iterdir()) == {path, table}


def test_a_fit_between_distributions_is_saved_too(tmp_path):
    fit = sosot.estimate(sosot.Uniform(0, 1), sosot.TruncatedGaussian(0.7, 0.4, 0, 1), effort=0.2)
    fit.save(tmp_path / "exact.sosot")
    grid = np.linspace(0, 1, 7)
    np.testing.assert_array_equal(
        sosot.load(tmp_path / "exact.sosot").transport(grid), fit.transport(grid)
    )


def with_number(stem, path, place, number):
    """A copy of a stored model, with the first number at that dotted place in it changed."""
    with zipfile.ZipFile(STORED / f"{stem}.sosot") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    holder = document = json.loads(members["sosot-model.json"])
    *keys, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in keys:
        holder = holder[key]
    if isinstance(holder[last], dict):
        array = np.load(io.BytesIO(members[holder[last]["array"]]))
        array.flat[0] = number
        np.save(buffer := io.BytesIO(), array)
        members[holder[last]["array"]] = buffer.getvalue()
    else:
        holder[last] = number
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"sosot-model.json": json.dumps(document)}).items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize(
    ("stem", "place", "number"),
    [
        *((VERSION_1, "alignment.scale", number) for number in (0, -1, 1e-320, None, "1")),
        (VERSION_1, "scales", 0),
        (VERSION_1, "alignment.roots", -1),
        (VERSION_1, "alignment.means", np.inf),
        (VERSION_1, "estimate.cost", np.nan),
        (VERSION_1, "estimate.interval.0", 1e9),
        (VERSION_3, "limits.boxes", 1e9),
        (VERSION_3, "limits.reach", np.nan),
        (VERSION_3, "components.axes", 2),
        (VERSION_3, "components.scales", 0),
        ("models-3/align", "batches.0.alignment.scale", 0),
    ],
)
def test_a_model_with_a_damaged_number_is_refused(tmp_path, stem, place, number):
    with pytest.raises(sosot.InputError, match="damaged"):
        sosot.load(with_number(stem, tmp_path / "model", place, number))


@pytest.mark.parametrize("stored", sorted(STORED.glob("models-3/*.sosot")), ids=lambda p: p.stem)
def test_a_released_model_is_written_again_with_the_same_members(stored, tmp_path):
    def members(path):
        with zipfile.ZipFile(path) as archive:
            found = {name: archive.read(name) for name in archive.namelist()}
        # The kernel shapes of 0.2 are written as the families that they became.
        added = {"marginals": None, "drops_incomplete": False, "orders": []}
        added |= {"compensate": False, "arcsinh": None, "covariates": None, "conditional": None}
        added |= {"cost": None, "metric": None, "extents": None}
        own = json.loads(
            found["sosot-model.json"], object_hook=lambda o: added | o | {"choice": None}
        )
        return found | {"sosot-model.json": own | {"written_by": None, "version": None}}

    sosot.load(stored).save(tmp_path / "again.sosot")
    assert getattr(sosot.load(tmp_path / "again.sosot"), "choice", ()) == getattr(
        sosot.load(stored), "choice", ()
    )
    assert members(tmp_path / "again.sosot") == members(stored)
