"""From a grid of settings, as a TOML file or a suite gives it, to an SDP for each combination."""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sosot_sdp._support.errors import InputError, SosotWarning, UnsupportedProblemError
from sosot_sdp._support.validation import Array, positive, whole_number
from sosot_sdp._version import __version__
from sosot_sdp.api.estimate import estimate
from sosot_sdp.api.problems import build_problem
from sosot_sdp.comparison.cases import Case, Instance, Truth, as_list, check_keys, check_name
from sosot_sdp.comparison.datasets import CUBE, Dataset, Pair
from sosot_sdp.geometry.fill import FillDesign, GraphFill, SampleFill, SobolFill, UniformFill
from sosot_sdp.geometry.kernels import Gaussian, Kernel, Sobolev
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.jobs.fingerprint import fingerprint

# Each SDP's keys, with their defaults. None leaves the choice to `build_problem` or `estimate`.
_ESTIMATE = {"data": CUBE, "d": 2, "n": 1000, "effort": None}
_ESTIMATE |= dict.fromkeys(["fill", "kernel", "lambda2", "landmarks"])
_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": {
        "data": CUBE,
        "d": 2,
        "n": 100,
        "fill": [10, 20, 40],
        "kernel": "gaussian(0.316228)",
        "lambda1": "1/fill",
        "lambda2": "1/sqrt(n)",
        "ridge": 0.0,
        "rank": None,
        "landmarks": None,
        "design": "sobol",
        "seeds": 0,
    },
    "dense": _ESTIMATE | dict.fromkeys(["lambda1", "ridge", "rank", "design"]) | {"seeds": 0},
    "block": _ESTIMATE | {"seeds": 0},
}
_KERNELS = {"gaussian": Gaussian, "sobolev": Sobolev}
_DESIGNS = {"sobol": SobolFill, "uniform": UniformFill, "samples": SampleFill, "graph": GraphFill}


def expand(grid: object, data: Pair | None = None, folder: Path = Path()) -> Iterator[Case]:
    """The grid's cases. `data` takes the place of the cube's, and paths start from `folder`."""
    if not isinstance(grid, Mapping):
        raise InputError(f"Each of problems must be a [[problems]] table, not {grid!r}.")
    if "name" in grid:
        check_name(grid["name"], "name")
    if grid.get("sdp") == "coupling":
        yield from _coupling_cases(grid, data)
        return
    if data is not None and "data" in grid:
        raise InputError("The problems have data of their own. Leave out that, or the two tables.")
    given = as_list(grid.get("data", CUBE), "data")
    datasets = [Dataset("", data)] if data else [Dataset.of(one, folder) for one in given]
    if any(dataset.pair for dataset in datasets) and ("d" in grid or "n" in grid):
        raise InputError("The data files fix d and n; leave both out of [[problems]].")
    for sdp in as_list(grid.get("sdp", "paper"), "sdp"):
        defaults = _DEFAULTS[_one_of(sdp, _DEFAULTS, "sdp")]
        check_keys(grid, ["name", "sdp", *defaults], f'[[problems]] with sdp = "{sdp}"')
        asked = {k: as_list(grid.get(k, value), k) for k, value in defaults.items() if k != "data"}
        for dataset in datasets:
            axes = asked
            if pair := dataset.pair:
                axes = asked | {"d": [pair[0].dimension], "n": [min(map(len, pair))]}
            words = [
                grid.get("name"),
                sdp != "paper" and sdp,
                dataset.name != CUBE and dataset.name,
            ]
            shown = [key for key in axes if len(axes[key]) > 1 or key in ("d", "fill")]
            family = [key for key in shown if key not in ("fill", "seeds")]
            for values in itertools.product(*axes.values()):
                choice = {k: v for k, v in zip(axes, values, strict=True) if v is not None}
                name, family_name = (_label(words, choice, keys) for keys in (shown, family))
                yield _case(name, family_name, words, sdp, dataset, choice)


def _coupling_cases(grid: Mapping[str, Any], data: Pair | None) -> Iterator[Case]:
    """The last programs of `couple`, on the built-in problems."""
    from sosot_sdp.comparison.couplings import COUPLINGS, last_program
    from sosot_sdp.couplings.programs import CONES

    defaults = {"data": list(COUPLINGS), "cone": "inequalities", "seeds": 0}
    check_keys(grid, ["name", "sdp", *defaults], '[[problems]] with sdp = "coupling"')
    if data is not None:
        raise InputError("A coupling takes no tables here. Give compare its solution's problem.")
    axes = [as_list(grid.get(key, default), key) for key, default in defaults.items()]
    for name, cone, seed in itertools.product(*axes):
        truth = Truth(COUPLINGS[_one_of(name, COUPLINGS, "data")][1])
        kind = "linear" if _one_of(cone, CONES, "cone") == "inequalities" else "dense"
        family = " ".join(filter(None, [grid.get("name"), name, cone]))
        settings = {
            "kind": kind,
            "family": family,
            "data": name,
            "seed": whole_number(seed, "seeds", least=0),
        }
        settings["family_key"] = "f" + fingerprint(family, __version__)
        yield Case(
            family + f" seed={seed}" * (len(axes[-1]) > 1),
            partial(lambda *arguments: Instance(last_program(*arguments)), name, cone, seed),
            partial(lambda known: known, truth),
            settings,
            fingerprint(settings),
        )


def _label(words: list[Any], choice: dict[str, Any], keys: list[str]) -> str:
    parts = [
        f"{'seed' if key == 'seeds' else key}={str(choice[key]).strip()}"
        for key in keys
        if key in choice
    ]
    return " ".join(filter(None, [*words, *parts]))


def _case(
    name: str, family: str, words: list[Any], sdp: str, dataset: Dataset, choice: dict[str, Any]
) -> Case:
    seed = whole_number(choice["seeds"], "seeds", least=0)
    pair = dataset.samples(choice["d"], choice["n"], seed)
    d, is_cube = pair[0].dimension, dataset.pair is None and dataset.name == CUBE
    keywords = _keywords(choice, d, in_cube=sdp == "paper" and is_cube) | {"seed": seed}
    cube = _BoundingCube.around(pair) if sdp == "paper" and not is_cube else None
    settings = {
        "kind": "block" if sdp == "block" else "dense",
        "d": d,
        "n_source": len(pair[0]),
        "n_target": len(pair[1]),
        "n_fill": choice.get("fill"),
        "design": choice.get("design"),
        "landmarks": keywords.get("nystrom"),
        "kernel": repr(keywords["kernel"]) if "kernel" in keywords else None,
        "seed": seed,
        **{key: keywords.get(key) for key in ("lambda1", "lambda2", "ridge")},
    }
    # What `estimate` chooses changes from release to release.
    source = (words, dataset.contents, sdp != "paper" and __version__)
    digest = fingerprint(source, settings, keywords)
    shared = {key: str(value) for key, value in choice.items() if key not in ("fill", "seeds")}
    settings["family_key"] = "f" + fingerprint(source, shared)
    settings |= {"family": family, "data": dataset.name}
    settings |= {"scale": cube.scale if cube else 1.0}

    def build() -> Instance:
        if sdp == "paper":
            return _paper_sdp(pair, keywords, cube)
        return _estimated_sdp(pair, keywords, sdp)

    def truth() -> Truth | None:
        known = dataset.truth(d)
        return cube.scaled_truth(known) if cube and known else known

    return Case(name, build, truth, {k: v for k, v in settings.items() if v is not None}, digest)


def _keywords(choice: dict[str, Any], d: int, *, in_cube: bool) -> dict[str, Any]:
    """Those of `build_problem` or `estimate`, checked."""
    keywords: dict[str, Any] = {}
    rules = {"1/sqrt(n)": choice["n"] ** -0.5}
    if "fill" in choice:
        keywords["fill"] = pairs = whole_number(choice["fill"], "fill")
        rules["1/fill"] = 1 / pairs
    if "design" in choice:
        keywords["fill"] = _design(choice["design"], keywords.get("fill"), in_cube=in_cube)
    if "kernel" in choice:
        keywords["kernel"] = _kernel(choice["kernel"])
        keywords["kernel"].check_dimension(2 * d, "kernel, on X×Y,")
    if "effort" in choice:
        keywords["effort"] = positive(choice["effort"], "effort")
    for key in ("lambda1", "lambda2", "ridge"):
        if key in choice:
            keywords[key] = _penalty(choice[key], key, rules)
    for key, keyword in (("rank", "max_rank"), ("landmarks", "nystrom")):
        if key in choice:
            keywords[keyword] = _count(choice[key], key, choice.get("fill"))
    return keywords


def _one_of(value: Any, known: Mapping[str, Any], name: str) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}.")
    return value


def _design(name: object, pairs: int | None, *, in_cube: bool) -> FillDesign:
    design = _DESIGNS[_one_of(name, _DESIGNS, "design")]
    if pairs is None:
        raise InputError("A design needs a number of pairs. Give fill too.")
    if in_cube and issubclass(design, SobolFill | UniformFill):
        return design(pairs, x_box=(0, 1), y_box=(0, 1))
    return design(pairs)


def _kernel(text: object) -> Kernel:
    match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", str(text).lower())
    if match and match[1] in _KERNELS:
        with suppress(ValueError, TypeError):
            return _KERNELS[match[1]](*map(float, match[2].split(",")))
    raise InputError(
        f'kernel must be "gaussian(SIGMA)" or "sobolev(S, SCALE)", with numbers above 0, '
        f"not {text!r}."
    )


def _penalty(value: object, name: str, rules: dict[str, float]) -> float:
    if not isinstance(value, str):
        return positive(value, name, or_zero=name == "ridge")
    if (rule := value.replace(" ", "")) not in rules:
        raise InputError(
            f'{name} must be a number without quotes, "1/sqrt(n)", or "1/fill" with fill given, '
            f"not {value!r}."
        )
    return rules[rule]


def _count(value: object, name: str, pairs: int | None) -> int:
    if not isinstance(value, str):
        return whole_number(value, name)
    if not (pairs and (match := re.fullmatch(r"fill/([1-9]\d*)", value.replace(" ", "")))):
        raise InputError(
            f'{name} must be a number without quotes, or a rule such as "fill/4" with fill given, '
            f"not {value!r}."
        )
    return max(1, pairs // int(match[1]))


class _BoundingCube(NamedTuple):
    """One (d,) shift and one scale for both clouds, so the cost only loses the factor scale²."""

    lowest: Array
    scale: float

    @classmethod
    def around(cls, pair: Pair) -> "_BoundingCube":
        corners = np.vstack([*pair[0].bounds(), *pair[1].bounds()])
        return cls(corners.min(axis=0), float(np.ptp(corners, axis=0).max()) or 1.0)

    def scaled(self, points: Any) -> Array:
        return (points - self.lowest) / self.scale

    def scaled_truth(self, truth: Truth) -> Truth:
        return Truth(
            truth.cost / self.scale**2, self.scaled(truth.points), self.scaled(truth.images)
        )


def _paper_sdp(pair: Pair, keywords: dict[str, Any], cube: _BoundingCube | None) -> Instance:
    if cube is None:
        return Instance(build_problem(*pair, **keywords))
    mu, nu = (Samples(cube.scaled(side.points), side.weights) for side in pair)
    return Instance(build_problem(mu, nu, **keywords))


def _estimated_sdp(pair: Pair, keywords: dict[str, Any], kind: str) -> Instance:
    """The last SDP of `estimate`, with the features and the pairs that it chose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SosotWarning)  # they are about the fit, which is not kept
        fit = estimate(*pair, refine=kind == "block", progress=False, **keywords)
        if kind == "dense":
            return Instance(fit.solution.problem, fit.alignment)
    if fit.block_solution is None:
        raise UnsupportedProblemError(f"estimate solves no block SDP here; it gives {fit.method}.")
    return Instance(fit.block_solution.problem)
