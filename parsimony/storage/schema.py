"""The schema of a model file, which is the annotations of the classes that it holds.

Kernels check no bounds, so nothing that was read reaches one before `check` has passed it.
"""

import collections.abc
import functools
import types
import typing

import attrs
import numpy as np

from parsimony.contract import CovarianceFamily, Scatter, SimilarityCriterion
from parsimony.contract.calls import call
from parsimony.contract.family import compiled_step_of
from parsimony.engine import (
    MAX_MATRICES,
    Classification,
    FamilyFit,
    Fitted,
    FittedModel,
    Shape,
    check_size,
    check_supports,
    m_step,
    whiten,
)

Lengths: typing.TypeAlias = dict[str | int, int]


def saved_fields(value: object) -> dict[str, object]:
    """The annotation of each field of an attrs value that goes in a file."""
    kind: type = type(value)
    return _fields_of(kind)


@functools.cache
def _fields_of(kind: type) -> dict[str, object]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {f.name: hints[f.name] for f in attrs.fields(kind) if f.metadata.get("saved", True)}


def check(value: object, within: Fitted | None = None) -> None:
    """Raise `ValueError` unless an attrs value agrees with its annotations and with itself.

    Args:
        within: A checked fit, whose K and d the value's arrays share.
    """
    lengths: Lengths = {} if within is None else {"K": within.n_components, "d": within.n_features}
    if isinstance(value, Fitted):
        lengths = {"D": value.header.width, "G": value.specification.n_groups}
        lengths |= {"K": len(value.groups), "L": len(value.specification.per_label)}
        lengths |= {"d": value.header.width} if isinstance(value, Classification) else {}
    _check(value, type(value), type(value).__name__, lengths)
    if isinstance(value, Fitted):
        _check_fit(value)


def _check(value: object, hint: object, name: str, lengths: Lengths) -> None:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        _check(value, arguments[0], name, lengths)
        _check_shape(value, arguments[1], name, lengths)
    elif origin in (typing.Union, types.UnionType):
        # Every union is either of literals or an optional value.
        words = [
            word for each in arguments for word in typing.get_args(each) if isinstance(word, str)
        ]
        if not (
            value in words if isinstance(value, str) else value is None and type(None) in arguments
        ):
            _check(value, arguments[0], name, lengths)
    elif not _is_of_type(value, origin or hint, arguments):
        raise ValueError(f"{name} has the wrong type")
    elif isinstance(value, tuple | dict) and origin:
        for item in value.values() if isinstance(value, dict) else value:
            _check(item, arguments[isinstance(value, dict)], name, lengths)
    elif attrs.has(type(value)):
        for field, own in saved_fields(value).items():
            _check(getattr(value, field), own, field, lengths)


def _is_of_type(value: object, kind: typing.Any, arguments: tuple[typing.Any, ...]) -> bool:
    if kind is typing.Literal:
        return value in arguments
    if kind is np.ndarray:
        scalar = typing.get_args(arguments[1])[0]
        return isinstance(value, np.ndarray) and issubclass(
            value.dtype.type, (typing.get_origin(scalar) or scalar, *[str] * (scalar is np.generic))
        )
    if kind is float:
        return isinstance(value, int | float) and value == value
    return isinstance(value, collections.abc.Hashable if kind is typing.Hashable else kind)


def _check_shape(value: typing.Any, shape: Shape, name: str, lengths: Lengths) -> None:
    found = (len(value),) if isinstance(value, tuple) else np.shape(value)
    wanted = tuple(length for length in shape.lengths if length != "...")
    found = found[: len(wanted)] if wanted != shape.lengths else found
    if len(found) != len(wanted) or any(
        size != (length if isinstance(length, int) else lengths.setdefault(length, size))
        for size, length in zip(found, wanted, strict=True)
    ):
        raise ValueError(f"{name} has the shape {found}, which disagrees with the other arrays")
    if isinstance(value, tuple) or name == "classes":
        return
    is_valid = np.isfinite(value) if shape.finite else ~np.isnan(value)
    is_valid &= np.greater(value, 0) | (not shape.positive)
    if shape.below:
        is_valid &= (value >= 0) & (value < lengths[shape.below])
    if not is_valid.all():
        raise ValueError(f"{name} holds a value that it cannot have")


def _check_fit(fit: Fitted) -> None:
    asked, header, count = fit.specification, fit.header, fit.n_components
    check_size(1, header.width)
    check_size(count, d := fit.n_features, MAX_MATRICES)
    check_supports(asked.criterion, d)
    is_whole = len(header.labels) in (0, header.width) and len(set(fit.groups)) == fit.n_groups > 0
    if isinstance(fit, FittedModel):
        held = (
            asked.held_groups
            if sum(asked.per_label or [count]) == count == asked.n_components
            else ()
        )
        is_whole &= held is None or len(held) == count
        is_whole &= min(asked.per_label, default=1) > 0 and (fit.classes is None) == (
            not asked.per_label
        )
        is_whole &= _has_its_columns(fit)
    shapes = layout_of(asked.criterion, d)
    is_whole &= fit.common.shape[1:] == shapes[0]
    if not is_whole or (isinstance(fit, FamilyFit) and fit.variable.shape[1:] != shapes[1]):
        raise ValueError("its arrays disagree in shape")
    if isinstance(fit, FittedModel) and np.isnan(whiten(fit.covariances)[1]).any():
        raise ValueError("a covariance is not positive definite")


def _has_its_columns(fit: FittedModel) -> bool:
    """Whether the header, the columns and the categories agree, since codes index the levels."""
    columns, categories, width = fit.columns, fit.categories, fit.header.width
    coded, ends = columns.coded, columns.level_ends.tolist()
    if categories and (
        categories.ends.tolist() != ends
        or [len(categories.overall)] != ends[-1:]
        or not ((categories.probabilities > 0) == (categories.overall > 0)).all()
    ):
        return False
    return (
        fit.means.shape[1] == fit.n_features
        and len(columns.used) + len(columns.intercept) == width
        and len(set(columns.needed)) == len(columns.needed)
        and columns.levels == fit.header.levels
        and bool(coded) == bool(categories)
        and all(0 <= each.column < width and each.names for each in columns.levels)
    )


def layout_of(criterion: SimilarityCriterion, d: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shapes of one group's and one component's parameters, which only the plugin knows."""
    scatter = Scatter((np.diag(np.linspace(1, 2, d)) + 0.5)[None], np.full(1, 10.0 * d))
    if not isinstance(criterion, CovarianceFamily):
        return np.shape(call(criterion, "fit_common", scatter, None)), ()
    if step := compiled_step_of(criterion, 1, d):
        return step.common_shape, step.variable_shape
    fit = m_step(criterion, scatter, np.zeros(1, np.intp), quick=True)
    return fit.common.shape[1:], fit.variable.shape[1:]
