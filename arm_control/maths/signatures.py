"""Type annotations that give a step kernel its signature.

A `jit.step_kernel` is compiled once, for the types in its annotations. An annotation may be
``float``, ``int``, ``bool``, an array with a `Layout`, or a tuple or named tuple of any of these.
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import DTypeLike, NDArray

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array

Record = TypeVar("Record", bound=tuple[Any, ...])

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


@dataclass(frozen=True)
class Layout:
    """The element type and the number of axes of a C-contiguous array.

    A kernel that writes to a ``readonly`` array does not compile.
    """

    dtype: DTypeLike
    ndim: int
    readonly: bool = False


Vector: TypeAlias = Annotated[Array, Layout(np.float64, 1)]
Matrix: TypeAlias = Annotated[Array, Layout(np.float64, 2)]
Matrices: TypeAlias = Annotated[Array, Layout(np.float64, 3)]
Indices: TypeAlias = Annotated[NDArray[np.int64], Layout(np.int64, 1)]


def numba_type(annotation: Any) -> Any:
    """Return the numba type that an annotation stands for."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if layout := _layout_of(annotation):
        element = numba.from_dtype(np.dtype(layout.dtype))
        return types.Array(element, layout.ndim, "C", readonly=layout.readonly)
    members = [numba_type(member) for member in _members_of(annotation).values()]
    return types.BaseTuple.from_types(members, None if get_origin(annotation) else annotation)


def check_argument(value: Any, annotation: Any, name: str) -> None:
    """Raise `TypeError` if compiled code that expects ``annotation`` would misread ``value``.

    Scalars always pass, because compiled code converts them. A plain tuple may stand for a named
    one. ``name`` is what the message calls the value.
    """
    if annotation in _SCALARS:
        return
    if layout := _layout_of(annotation):
        fits = isinstance(value, np.ndarray) and value.flags.c_contiguous
        if not (fits and value.ndim == layout.ndim and value.dtype == layout.dtype):
            raise TypeError(
                f"{name} must be a contiguous {layout.ndim}-D array of {np.dtype(layout.dtype)}, "
                f"got {value!r}"
            )
        return
    members = _members_of(annotation)
    if not isinstance(value, tuple) or len(value) != len(members):
        raise TypeError(f"{name} must be a tuple of {len(members)} items, got {value!r}")
    for item, (field, member) in zip(value, members.items(), strict=True):
        check_argument(item, member, f"{name}.{field}")


def conformed(record: Record) -> Record:
    """Return a named tuple with each of its arrays converted to the layout that it declares.

    Use it on a record that holds arrays from a user's code, before a step kernel gets the record.

    Raises:
        ArmControlError: An array has the wrong number of axes.
    """
    items = []
    for item, (field, member) in zip(record, _members_of(type(record)).items(), strict=True):
        if layout := _layout_of(member):
            if np.ndim(item) != layout.ndim:
                raise ArmControlError(
                    f"{field} must be a {layout.ndim}-D array, got shape {np.shape(item)}"
                )
            items.append(np.ascontiguousarray(item, layout.dtype))
        else:
            items.append(item)
    return cast(Record, type(record)(*items))


def _layout_of(annotation: Any) -> Layout | None:
    return annotation.__metadata__[0] if get_origin(annotation) is Annotated else None


@cache
def _members_of(annotation: Any) -> dict[str, Any]:
    """Return the annotations of a tuple's items, by field name or else by position."""
    if get_origin(annotation) is tuple:
        return {str(place): member for place, member in enumerate(get_args(annotation))}
    if not hasattr(annotation, "_fields"):
        raise TypeError(f"a step kernel cannot take {annotation}; give an array a Layout")
    return get_type_hints(annotation, include_extras=True)
