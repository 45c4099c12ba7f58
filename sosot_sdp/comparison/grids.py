"""From a grid of settings, as a TOML file or a suite gives it, to one case for each combination."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import positive, whole_number
from sosot_sdp.comparison import synthetic
from sosot_sdp.comparison.cases import Case, check_name
from sosot_sdp.geometry.fill import SobolFill
from sosot_sdp.geometry.kernels import Gaussian, Kernel, Sobolev
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.sdp.building import build_problem

Data: TypeAlias = tuple[Samples, Samples]

# The kernel and the penalties are the paper's.
_DEFAULTS: dict[str, Any] = {
    "d": 2,
    "n": 100,
    "fill": [10, 20, 40],
    "kernel": "gaussian(0.316228)",
    "lambda1": "1/fill",
    "lambda2": "1/sqrt(n)",
    "ridge": 0.0,
    "seeds": 0,
}
_KERNELS = {"gaussian": Gaussian, "sobolev": Sobolev}


def expand(grid: object, data: Data | None = None) -> Iterator[Case]:
    """The grid's cases, on `data` or else on the synthetic pair."""
    if not isinstance(grid, Mapping):
        raise InputError(f"Each of problems must be a [[problems]] table, not {grid!r}.")
    check_keys(grid, ["name", *_DEFAULTS], "[[problems]]")
    if "name" in grid:
        check_name(grid["name"], "name")
    axes = {key: as_list(grid.get(key, default), key) for key, default in _DEFAULTS.items()}
    scale = 1.0
    if data is not None:
        if "d" in grid or "n" in grid:
            raise InputError("The data files fix d and n; leave both out of [[problems]].")
        axes |= {"d": [data[0].dimension], "n": [min(map(len, data))]}
        data, scale = _into_unit_cube(*data)
    varying = [key for key, values in axes.items() if len(values) > 1]
    for values in itertools.product(*axes.values()):
        choice = dict(zip(axes, values, strict=True))
        shown = [key for key in axes if key in varying or key in ("d", "fill")]
        family = [key for key in shown if key not in ("fill", "seeds")]
        names = (_label(grid.get("name"), choice, keys) for keys in (shown, family))
        yield _case(next(names), next(names), choice, data, scale)


def as_list(value: Any, name: str) -> list[Any]:
    """One value or several, none of them twice."""
    is_many = isinstance(value, Collection) and not isinstance(value, str | Mapping)
    values = list(value) if is_many else [value]
    if not values:
        raise InputError(f"{name} is empty; give at least one value.")
    for index, item in enumerate(values):
        if item in values[:index]:
            raise InputError(f"{name} has {item!r} twice; give each once.")
    return values


def check_keys(table: Mapping[str, Any], known: list[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{key!r} is no setting of {place}. Use: {', '.join(known)}.")


def _label(name: str | None, choice: dict[str, Any], keys: list[str]) -> str:
    parts = [f"{'seed' if key == 'seeds' else key}={str(choice[key]).strip()}" for key in keys]
    return " ".join([name, *parts] if name else parts)


def _case(name: str, family: str, choice: dict[str, Any], data: Data | None, scale: float) -> Case:
    d, n, pairs = (whole_number(choice[key], key) for key in ("d", "n", "fill"))
    seed = whole_number(choice["seeds"], "seeds", least=0)
    kernel = _kernel(choice["kernel"])
    kernel.check_dimension(2 * d, "kernel, on X×Y,")
    rules = {"1/fill": 1 / pairs, "1/sqrt(n)": n**-0.5}
    penalties: dict[str, Any] = {
        key: _penalty(choice[key], key, rules) for key in ("lambda1", "lambda2", "ridge")
    }
    mu, nu = data or synthetic.draw(d, n, seed)
    fill = SobolFill(pairs) if data else SobolFill(pairs, x_box=(0, 1), y_box=(0, 1))
    settings = {
        "family": family,
        "d": d,
        "n_source": len(mu),
        "n_target": len(nu),
        "n_fill": pairs,
        "kernel": repr(kernel),
        "seed": seed,
        "scale": scale,
        **penalties,
    }
    # The seed stands for synthetic points, whose last digits differ between machines.
    digest = fingerprint(settings, data and [(side.points, side.weights) for side in data])
    build = partial(build_problem, mu, nu, fill, kernel, seed=seed, **penalties)
    return Case(name, build, settings, digest, None if data else synthetic.truth(d))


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
            f'{name} must be a number without quotes, "1/fill" or "1/sqrt(n)", not {value!r}.'
        )
    return rules[rule]


def _into_unit_cube(mu: Samples, nu: Samples) -> tuple[Data, float]:
    """One shift and one scale for both clouds, so the cost only loses the factor scale²."""
    corners = np.vstack([*mu.bounds(), *nu.bounds()])
    lowest, scale = corners.min(axis=0), float(np.ptp(corners, axis=0).max()) or 1.0
    mu, nu = (Samples((side.points - lowest) / scale, side.weights) for side in (mu, nu))
    return (mu, nu), scale
