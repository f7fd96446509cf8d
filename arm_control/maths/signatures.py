"""Type annotations give a kernel its signature.

For a `jit.typed_kernel`, an annotation may be ``float``, ``int``, ``bool``, an array with a
`Layout`, a tuple or named tuple of any of these, or a numba type.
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
IndexRows: TypeAlias = Annotated[NDArray[np.int64], Layout(np.int64, 2)]
SingleMatrices: TypeAlias = Annotated[NDArray[np.float32], Layout(np.float32, 3)]


def numba_type(annotation: Any) -> Any:
    """Return the numba type that an annotation stands for."""
    if isinstance(annotation, types.Type):
        return annotation
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if layout := _layout_of(annotation):
        element = numba.from_dtype(np.dtype(layout.dtype))
        return types.Array(element, layout.ndim, "C", readonly=layout.readonly)
    members = [numba_type(member) for member in _members_of(annotation).values()]
    return types.BaseTuple.from_types(members, None if get_origin(annotation) else annotation)


def inferred_type(value: Any, annotation: Any) -> Any:
    """Return the numba type to compile for, given an argument's first value and its annotation.

    An integer counts as a float unless it is annotated ``int``, so that a later value is never
    truncated. A plain tuple's items have no annotations.
    """
    if isinstance(value, tuple):
        named = hasattr(value, "_fields")
        members = get_type_hints(type(value)).values() if named else [None] * len(value)
        return types.BaseTuple.from_types(list(map(inferred_type, value, members)), type(value))
    found = numba.typeof(value)
    is_number = isinstance(found, types.Integer | types.Float) or annotation is float
    return types.float64 if is_number and annotation is not int else found


def check_argument(value: Any, annotation: Any, name: str) -> None:
    """Raise `TypeError` if compiled code that expects ``annotation`` would misread ``value``.

    Scalars always pass, because compiled code converts them. A plain tuple may stand for a named
    one. ``name`` is what the message calls the value.
    """
    if isinstance(annotation, types.Type):
        if numba.typeof(value) != annotation:
            raise TypeError(f"{name} must be {annotation}, got {numba.typeof(value)}")
        return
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

    Use it on a record that holds arrays from a user's code, before a typed kernel gets the record.
    Named tuples within it are converted too. An array that has its layout already is not copied.

    Raises:
        ArmControlError: An array has the wrong number of axes.
    """
    items = list(record)
    for place, field, layout in _conversions(type(record)):
        if layout is None:
            items[place] = conformed(items[place])
            continue
        items[place] = array = np.asarray(items[place], layout.dtype, order="C")
        if array.ndim != layout.ndim:
            raise ArmControlError(
                f"{field} must be a {layout.ndim}-D array, got shape {array.shape}"
            )
    return cast(Record, type(record)(*items))


@cache
def _conversions(record: Any) -> list[tuple[int, str, Layout | None]]:
    """Return the place, name and layout of each array, and of each named tuple that has arrays."""
    return [
        (place, field, _layout_of(member))
        for place, (field, member) in enumerate(_members_of(record).items())
        if _layout_of(member) or (hasattr(member, "_fields") and _conversions(member))
    ]


def _layout_of(annotation: Any) -> Layout | None:
    return annotation.__metadata__[0] if get_origin(annotation) is Annotated else None


@cache
def _members_of(annotation: Any) -> dict[str, Any]:
    """Return the annotations of a tuple's items, by field name or else by position."""
    if get_origin(annotation) is tuple:
        return {str(place): member for place, member in enumerate(get_args(annotation))}
    if not hasattr(annotation, "_fields"):
        raise TypeError(f"a typed kernel cannot take {annotation}; give an array a Layout")
    return get_type_hints(annotation, include_extras=True)
