"""`read`: from the inputs of one call to measures in the core's coordinates, and their schema."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, column_order, in_row_order, names_among
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import (
    Array,
    as_floats,
    as_weights,
    check_dimension,
    check_finite,
    check_shape,
    whole_number,
)
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.dependence import find_blocks
from sosot_sdp.geometry.measures import Measure, Samples, as_measure, as_samples, match_columns
from sosot_sdp.geometry.regression import residuals
from sosot_sdp.geometry.sampling import systematic_sample
from sosot_sdp.tables.components import column_moments, principal_components
from sosot_sdp.tables.containers import AnnDataContainer, Container, container_of
from sosot_sdp.tables.covariates import MOST_COVARIATES, Covariates, covariate_table, is_present
from sosot_sdp.tables.rows import Rows
from sosot_sdp.tables.schema import READING, Schema
from sosot_sdp.tables.spellings import check_spellings

# Beside samples, a distribution gets this many times their number of points, within these limits.
_OUTNUMBER, _FEWEST_POINTS, _MOST_POINTS = 8, 1500, 50_000
_MOST_MISSED = 0.25  # of the squared gap between the means; past it, the cost is far too low
_NEARLY_ALL = 0.95  # of the cost, in one column


@dataclass(frozen=True, eq=False)
class Reading:
    """The public keywords that say what to take from the inputs. `estimate` documents them."""

    columns: Iterable[Hashable] | None = None
    layer: str | None = None
    obsm: str | None = None
    components: int | None = None
    standardize: bool | ArrayLike = False
    drop_incomplete: bool = False
    counts: bool = False
    independent: bool = True
    given: Iterable[Hashable] | Hashable = None
    names: Columns = field(init=False, default=None)  # `columns`, checked
    covariates: tuple[Hashable, ...] = field(init=False, default=())  # `given`, checked

    def __post_init__(self) -> None:
        if not isinstance(self.independent, bool | np.bool_):
            raise InputError(f"independent must be True or False, not {self.independent!r}.")
        if self.components is not None:
            whole_number(self.components, "components")
        if self.columns is not None:
            object.__setattr__(self, "names", _names(self.columns, "columns"))
        if self.given is not None:
            object.__setattr__(self, "covariates", _names(self.given, "given"))
        if len(self.covariates) > MOST_COVARIATES:
            raise InputError(f"given takes at most {MOST_COVARIATES} columns.")
        if both := set(self.covariates).intersection(self.names or ()):
            raise InputError(
                f"{both.pop()!r} is given, and so cannot move. Leave it out of columns."
            )


def _names(given: Any, argument: str) -> tuple[Hashable, ...]:
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    names = (given,) if is_one else tuple(given)
    are_labels = all(isinstance(label, Hashable) for label in names)
    if not (names and are_labels and len(set(names)) == len(names)):
        raise InputError(f"{argument} must name at least one column, and none twice.")
    return names


class Given(NamedTuple):
    """One input as the user gave it. `weights`, `labels` and `groups` may name its columns.

    `aside` are any other columns that are no coordinates.
    """

    values: Any
    name: str
    weights: Any = None
    labels: Any = None
    aside: tuple[Hashable, ...] = ()
    groups: Any = None


def given_pair(
    x: Any, y: Any, weights: tuple[Any, Any] = (None, None), groups: Any = None
) -> dict[str, Given]:
    """`groups` names a column of each table, or is a pair of names, (n,) labels or None."""
    if groups is None or isinstance(groups, str):
        # A distribution has no rows, so beside a table it needs no such column.
        groups = [None if _is_law(a) and not _is_law(b) else groups for a, b in ((x, y), (y, x))]
    if not isinstance(groups, tuple | list) or len(groups) != 2:
        raise InputError(
            "groups must be a column's name, or a pair: the labels of x's rows, and those of y's."
        )
    return {
        name: Given(values, name, own, groups=units)
        for name, values, own, units in zip("xy", (x, y), weights, groups, strict=True)
    }


@dataclass(frozen=True, eq=False)
class Input:
    """One input as it was read.

    Attributes:
        measure: in the core's coordinates, with no names.
        points: the (n, d) rows of those samples in the user's columns, sparse if they were.
        rows: which of the user's rows they are; None for a distribution.
        labels: (n,) their kinds, if any are known.
        groups: the user's name for each of the samples' groups. Blocks that were found have none.
        given: (n, k) their covariates as numbers, if there are any.
    """

    measure: Measure
    points: Any = None
    rows: Rows | None = None
    labels: pd.Series | None = None
    groups: pd.Index | None = None
    given: Array | None = None

    @property
    def samples(self) -> Samples:
        """`measure`, which is points unless every input was a distribution."""
        return cast(Samples, self.measure)

    def with_given(self, samples: Samples | None = None) -> Samples:
        """Its samples, or others in their place, with any covariates as their last columns."""
        samples = samples or self.samples
        return (
            samples
            if self.given is None
            else samples.moved(np.hstack([samples.points, self.given]))
        )

    @property
    def as_target(self) -> tuple[Samples, Rows] | None:
        """What a fit keeps of it, for `transfer`."""
        return None if self.rows is None else (self.samples, self.rows)


@dataclass(frozen=True, eq=False)
class Data:
    """The inputs of one call, by the caller's keys, and what the user should hear of them."""

    schema: Schema
    inputs: dict[Any, Input]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(eq=False)
class _Extract:
    """An input's usable rows, in its own order of columns. A table's `header` labels those."""

    name: str
    matrix: Any
    header: pd.Index | None
    weights: Array
    observations: Array | float = 1.0
    is_counted: bool = False
    rows: Rows | None = None
    labels: pd.Series | None = None
    groups: pd.Series | None = None
    dropped: int = 0
    given: pd.DataFrame | None = None

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1]

    @property
    def masses(self) -> Array:
        return as_weights(self.weights, len(self.weights), self.name)

    def names(self, beside: Columns = None) -> Columns:
        return None if self.header is None else names_among(self.header, beside)

    def samples(self, points: Array) -> Samples:
        return Samples(points, self.weights).observed(self.observations, is_counted=self.is_counted)


@one_thread()
def read(given: Mapping[Any, Given], reading: Reading, *, seed: int | None = None) -> Data:
    """Take each input's usable rows, match their columns, and find one change of coordinates.

    With a `seed`, an input may be a distribution. Beside samples, points drawn from it stand in.
    """
    laws = {
        key: as_measure(values, name, weights)
        for key, (values, name, weights, *_) in given.items()
        if seed is not None and _is_law(values)
    }
    if any(given[key].groups is not None for key in laws):
        raise InputError("A distribution has no rows to put in groups. Give None for it.")
    tables = {key: opened(g.values, g.name, reading) for key, g in given.items() if key not in laws}
    _require_use(reading, list(tables.values()), has_laws=bool(laws))
    if not tables:
        return _distributions(laws, [each.name for each in given.values()])
    found = {key: _extract(table, given[key], reading) for key, table in tables.items()}
    first = next(iter(found.values()))
    for key, law in laws.items():
        found[key] = _of_samples(_discretized(law, first, cast(int, seed)), given[key].name)
        if first.given is not None:  # it is the same law at every value of those
            rng = np.random.default_rng(seed)
            rows = systematic_sample(first.masses, len(found[key].weights), rng)
            found[key].given = first.given.iloc[rng.permutation(rows)]
    extracts = [found[key] for key in given]

    columns = _match(extracts)
    schema = Schema(first.dimension, columns, reading.layer, reading.obsm)
    schema = replace(schema, **_as_read(tables.values()))
    scales, drops = _scales(extracts, reading), bool(reading.drop_incomplete)
    schema = replace(schema, scales=scales, drops_incomplete=drops)
    schema, notes, warnings = _reduced(schema, extracts, reading.components)
    if reading.covariates:
        covariates, spellings = Covariates.of([cast(pd.DataFrame, e.given) for e in extracts])
        schema, notes = replace(schema, covariates=covariates), notes + spellings
    inputs = {key: _input(e, schema, reading) for key, e in zip(given, extracts, strict=True)}
    notes += _group_notes(extracts, list(inputs.values()))
    notes += [
        f"Dropped {e.dropped} of the {len(e.rows.kept)} rows of {e.name}, which are incomplete."
        for e in extracts
        if e.dropped and e.rows
    ]
    for key, law in laws.items():
        warnings += [f"{given[key].name}: {text}" for text in law.accuracy_warnings()]
    return Data(schema, inputs, tuple(notes), tuple(warnings))


def unit_notes(schema: Schema, samples: Sequence[Samples]) -> Iterator[str]:
    """What the cost between these is measured in, or that one column decides it."""
    labels, scales = [*map(repr, schema.labels)], schema.scales
    if scales is not None:
        spreads = [f"{label} {scale:.4g}" for label, scale in zip(labels, scales, strict=True)]
        listed = ", ".join(spreads[:8] + ["…"] * (len(spreads) > 8))
        yield f"The cost and W2 are in units of each column's pooled spread: {listed}."
        return
    # The Gaussian cost of each column alone: the squared gaps in its mean and in its spread.
    axes = schema.components.axes if schema.components else np.eye(schema.dimension)
    moments = [
        (mean @ axes, np.sqrt(np.sum(covariance @ axes * axes, axis=0).clip(0)))
        for mean, covariance in (each.moments() for each in samples)
    ]
    costs = np.var(moments, axis=0).sum(axis=0)
    if len(costs) > 1 and costs.max() > _NEARLY_ALL * costs.sum():
        yield (
            f"Column {labels[costs.argmax()]} carries about {costs.max() / costs.sum():.0%} of the "
            "cost. If the columns are in different units, give standardize=True (--standardize)."
        )


def _as_read(tables: Iterable[Measure | Container]) -> dict[str, Any]:
    """What `read_table` did to the values, if all the frames that it made say the same."""
    frames = (t.values for t in tables if isinstance(t, Container))
    found = [f.attrs[READING] for f in frames if isinstance(f, pd.DataFrame) and READING in f.attrs]
    return found[0] if found and all(each == found[0] for each in found) else {}


def _is_law(values: Any) -> bool:
    return isinstance(values, Measure) and not isinstance(values, Samples)


def opened(values: Any, name: str, reading: Reading) -> Measure | Container:
    if isinstance(values, Measure):
        return values
    return container_of(values, name, reading.layer, reading.obsm)


def _input(found: _Extract, schema: Schema, reading: Reading) -> Input:
    """In the user's groups, or else in any blocks that the order of its rows shows."""
    samples, codes, names = found.samples(schema.encode(found.matrix)), None, None
    given = None
    if schema.covariates and found.given is not None:
        given = schema.covariates.encode(found.given, found.name)
    if found.groups is not None:
        codes, names = pd.factorize(found.groups.to_numpy(object))
        order = np.argsort([*map(str, names)], kind="stable")  # whatever the order of the rows
        codes, names = np.argsort(order)[codes], names[order]
    elif found.rows and not (reading.independent or samples.is_counted):
        kinds = None if found.labels is None else pd.factorize(found.labels)[0]
        codes = find_blocks(samples.points, kinds)
        if codes is not None and schema.covariates and given is not None:
            codes = _blocks_given(samples.points, given, schema.covariates.levels, kinds)
    groups = None if names is None else pd.Index(names, tupleize_cols=False)
    return Input(samples.grouped(codes), found.matrix, found.rows, found.labels, groups, given)


def _blocks_given(
    points: Array, given: Array, levels: Sequence[int], kinds: np.ndarray | None
) -> np.ndarray | None:
    """Rows in the order of a covariate are alike through it, which is no dependence.

    It may shift the values, or change their skew and so shift only their ranks. Dependence is what
    is left either way, in the levels: spreads would also follow its effect on the correlations.
    """
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in points.T])
    for values in (ranks, points):
        rest = residuals([Samples(np.hstack([values, given]))], levels)
        blocks = find_blocks(rest, kinds, in_spread=False)
        if blocks is None:
            break
    return blocks


def _group_notes(extracts: list[_Extract], inputs: list[Input]) -> list[str]:
    sizes = Counter(unit for e in extracts if e.groups is not None for unit in e.groups)
    blocks = [
        f"{e.name} as {codes[-1] + 1:,} blocks of about {len(codes) / (codes[-1] + 1):,.0f} rows"
        for e, each in zip(extracts, inputs, strict=True)
        if each.groups is None and (codes := each.samples.groups) is not None
    ]
    note = (
        "Neighbouring rows are more alike than chance allows, so they are treated as dependent: "
        f"{', '.join(blocks[:4] + ['…'] * (len(blocks) > 4))}. If a column names what was sampled, "
        "give it as groups (--groups). If the rows are only sorted, give independent=True "
        "(--independent)."
    )
    return check_spellings(sizes, "groups") + [note] * bool(blocks)


def _require_use(reading: Reading, tables: list[Measure | Container], *, has_laws: bool) -> None:
    """Refuse a keyword that these inputs have no use for."""
    containers = [each for each in tables if isinstance(each, Container)]
    if reading.names and not any(each.is_table for each in containers):
        raise InputError("columns needs a table with named columns. Slice an array instead.")
    is_annotated = any(isinstance(each, AnnDataContainer) for each in containers)
    if (reading.layer, reading.obsm) != (None, None) and not is_annotated:
        raise InputError("layer and obsm choose a matrix of an AnnData, and none was given.")
    if reading.covariates and (not tables or len(containers) < len(tables)):
        raise InputError(
            "given names columns of a table or an array, so give those and no Samples."
        )
    if reading.components and has_laws:
        raise InputError("components needs tables or arrays, and not a distribution.")
    if np.any(reading.standardize) and not tables:
        raise InputError("standardize needs samples; rescale the distributions themselves.")


def _distributions(laws: dict[Any, Measure], names: list[str]) -> Data:
    first, *_ = laws.values()
    inputs = {
        key: Input(match_columns(first, law, (names[0], name)))
        for (key, law), name in zip(laws.items(), names, strict=True)
    }
    columns = next((each.measure.columns for each in inputs.values() if each.measure.columns), None)
    return Data(Schema(first.dimension, columns), inputs)


def _extract(table: Measure | Container, given: Given, reading: Reading) -> _Extract:
    _, name, weights, labels, aside, groups = given
    if isinstance(table, Container):
        if isinstance(weights, str):
            aside += (weights,)
            weights = table.annotation(weights, f"{name}_weights", "weights")
        if isinstance(labels, str):
            aside += (labels,)
            labels = table.annotation(labels, "labels", "labels")
        if isinstance(groups, str):
            aside += (groups,)
            groups = table.annotation(groups, "groups", "what was sampled")
        is_known = np.ones(len(table.index), bool)
        if groups is not None:
            known = Rows(is_known, table.index).pick(groups, f"groups of {name}").notna()
            is_known &= known.to_numpy().all(axis=1)
        covariates = covariate_table(table, reading.covariates) if reading.covariates else None
        for label, column in () if covariates is None else covariates.items():
            if not (is_there := is_present(column)).all() and not reading.drop_incomplete:
                raise InputError(
                    f"The covariate {label!r} is missing in {np.sum(~is_there)} row(s) of {name}. "
                    "Fill those in, or give drop_incomplete=True."
                )
            is_known &= is_there
        found = _of_table(table, weights, (*aside, *reading.covariates), reading, is_known)
        if covariates is not None and found.rows:
            found.given = covariates[found.rows.kept]
    elif reading.counts:
        raise InputError(
            f"{name} is a Samples, whose weights are normalised. With counts=True, give the "
            "points and the counts apart."
        )
    else:
        samples = as_samples(table, name, weights)
        found = replace(_of_samples(samples, name), rows=Rows.all(len(samples)))
    if not reading.components:
        check_dimension(found.dimension, name)
    if labels is not None and found.rows:
        labels = found.rows.pick(labels, f"The labels of {name}").iloc[:, 0]
        found.labels = labels if labels.notna().any() else None
    if groups is not None and found.rows:
        found.groups = _checked_groups(found.rows.pick(groups, f"groups of {name}"), name, reading)
    return found


def _checked_groups(picked: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    groups = picked.iloc[:, 0]
    if reading.independent:
        raise InputError("groups says that rows are dependent, so leave out independent=True.")
    if picked.shape[1] > 1:
        raise InputError(f"The groups of {name} have several columns. Give one label a row.")
    if missing := int(groups.isna().sum()):
        raise InputError(
            f"{missing} row(s) of {name} have no group. Fill those in, or "
            "give drop_incomplete=True."
        )
    if groups.nunique() < 2:
        raise InputError(
            f"All the rows of {name} are in one group, which shows nothing of how groups vary. "
            "Give more groups, or leave out groups to compare just these rows."
        )
    return groups


def _of_samples(samples: Samples, name: str) -> _Extract:
    header = pd.Index(samples.columns, tupleize_cols=False) if samples.columns else None
    if header is None and samples._labels:  # it came from a table with pandas' own 0, 1, …
        header = pd.RangeIndex(samples.dimension)
    observed = samples.observations, samples.is_counted
    return _Extract(name, samples.points, header, samples.weights, *observed)


def _of_table(
    table: Container,
    weights: Any,
    aside: tuple[Hashable, ...],
    reading: Reading,
    is_known: np.ndarray,
) -> _Extract:
    """Rows whose group or covariates are not known are incomplete."""
    name, argument = table.name, f"{table.name}_weights"
    places = table.choose(reading.names, aside)
    matrix = table.numbers(places, keep_sparse=bool(reading.components))
    check_shape(matrix.shape, name)
    table.refuse_summaries(matrix)
    header, count = table.labels if table.is_table else None, matrix.shape[0]
    if header is not None and (
        reading.names or aside
    ):  # even 0, 1, … are names, once they are chosen
        header = pd.Index(list(header[places]), tupleize_cols=False)
    is_weighted = weights is not None
    weights = in_row_order(weights, table.index, argument) if is_weighted else np.ones(count)
    weights, is_complete = as_floats(weights, argument), np.ones(count, bool)
    if reading.drop_incomplete and weights.shape == (count,):
        with np.errstate(invalid="ignore"):
            is_complete = np.isfinite(weights + matrix @ np.full(len(places), 1 / len(places)))
        if not (is_complete := is_complete & is_known).any():
            raise InputError(f"All {count} rows of {name} are incomplete; choose fuller columns.")
        weights[~is_complete] = 0
    check_finite(_rows(matrix, is_complete), name, None if header is None else names_among(header))
    kept = as_weights(weights, count, argument) > 0
    return _Extract(
        name,
        _rows(matrix, kept),
        header,
        weights[kept],
        _counts(weights, argument)[kept] if reading.counts else 1.0,
        bool(reading.counts),
        Rows(kept, table.index, sum(weights.tolist()) if is_weighted else 1.0),
        dropped=int(np.sum(~is_complete)),
    )


def _rows(matrix: Any, chosen: np.ndarray) -> Any:
    return matrix if chosen.all() else matrix[chosen]  # a wide one is too large to copy for nothing


def _counts(weights: Array, argument: str) -> Array:
    if (wrong := (weights % 1 != 0) | (weights > 1e12)).any():
        raise InputError(
            f"{argument} holds {weights[wrong.argmax()]} at row {wrong.argmax()}, which is not a "
            "count. Give whole numbers up to 1e12, or leave out counts=True (--counts)."
        )
    return weights


def _discretized(law: Measure, beside: _Extract, seed: int) -> Samples:
    """Points whose error is small beside that of the other side's."""
    size = round(beside.samples(beside.matrix).effective_size)
    count = max(min(_OUTNUMBER * size, _MOST_POINTS), _FEWEST_POINTS, size)
    drawn = law.subsample(count, np.random.default_rng([seed, count]))
    return Samples(drawn.points, drawn.weights, columns=law.columns)


def _match(extracts: list[_Extract]) -> Columns:
    """Put every input's columns in the order of the first that has names, and return those."""
    some = next(filter(None, (e.names() for e in extracts)), None)
    first = next((e for e in extracts if e.names(some)), extracts[0])
    columns = first.names(some)
    for each in extracts:
        order = column_order(each.names(some), columns, each.name, first.name)
        if each.dimension != first.dimension:
            raise InputError(
                f"{first.name} has {first.dimension} columns and {each.name} has "
                f"{each.dimension}. Give both the same columns, with a point a row."
            )
        if not isinstance(order, slice):
            each.matrix = each.matrix[:, order]
    return columns


def _scales(extracts: list[_Extract], reading: Reading) -> Array | None:
    """(d,) the user's divisors, or the roots of the inputs' mean variance where that is not 0."""
    if np.ndim(reading.standardize):
        scales = as_floats(reading.standardize, "standardize")
        if scales.shape != (extracts[0].dimension,) or not np.all((scales > 0) & (scales < np.inf)):
            raise InputError("standardize must be True, False, or a number above 0 a column.")
        return scales
    if not reading.standardize:
        return None
    variances = []
    for each in extracts:
        # Extreme rows would rule a spread, but wide data have too many columns to find them in.
        points = each.matrix
        if not reading.components:
            points = winsorize(each.samples(points)).samples.points
        variances.append(column_moments(points, each.masses)[1])
    spreads = np.sqrt(np.mean(variances, axis=0))
    return np.where(spreads > 0, spreads, 1.0)


def _reduced(
    schema: Schema, extracts: list[_Extract], count: int | None
) -> tuple[Schema, list[str], list[str]]:
    """With that many components, and a note and any warning on what they leave out."""
    if count is None:
        return schema, [], []
    matrices, masses = [e.matrix for e in extracts], [e.masses for e in extracts]
    components, missed = principal_components(matrices, masses, count, schema.units)
    note = (
        f"Only the {count} leading principal component(s) of the {schema.dimension:,} "
        f"{'standardized ' * (schema.scales is not None)}columns are compared. They hold "
        f"{components.variance_share:.0%} of the variance; a difference outside them is neither "
        "counted nor moved."
    )
    warning = (
        f"{missed:.0%} of the squared gap between the samples' means lies outside the {count} "
        "component(s), so it is neither counted nor moved. Give more components."
    )
    return replace(schema, components=components), [note], [warning] * (missed > _MOST_MISSED)
