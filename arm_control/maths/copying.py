"""This module pickles and deep-copies objects whose arrays share memory.

Kernels write to one array, and Python reads the result through another that is a view of it. NumPy
alone would give each of the two its own memory, and would make read-only arrays writable.
"""

import io
import pickle
from types import FunctionType, MappingProxyType
from typing import Any, SupportsIndex, TypeVar

import numpy as np

C = TypeVar("C", bound="Copyable")

# From protocol 5 on, NumPy may make a new array a view of the pickle's own bytes.
_PROTOCOL = 4


class Copyable:
    """A base class whose objects `pickle` and `copy.deepcopy` copy exactly, views included."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        file = io.BytesIO()
        pickler = _Pickler(file)
        pickler.dump(self)
        return _load, (file.getvalue(), list(pickler.code))

    def __copy__(self: C) -> C:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


class _Pickler(pickle.Pickler):
    """A pickler that keeps views, and leaves classes and functions to its caller.

    The caller's own rules then hold for those: `copy.deepcopy` shares even a lambda or a local
    class, and cloudpickle sends it by value.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, _PROTOCOL)
        self.code: dict[object, int] = {}

    def persistent_id(self, value: object) -> int | None:
        if isinstance(value, type | FunctionType):
            return self.code.setdefault(value, len(self.code))
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Copyable):
            return object.__reduce_ex__(value, _PROTOCOL)
        if isinstance(value, MappingProxyType):
            return _mapping_proxy, (dict(value),)
        if type(value) is not np.ndarray or value.dtype.hasobject:
            return NotImplemented
        owner = value
        while type(owner.base) is np.ndarray:
            owner = owner.base
        if owner is not value and owner.flags.forc and value.size:
            offset = value.ctypes.data - owner.ctypes.data
            layout = value.shape, value.dtype, offset, value.strides
            return _view, (owner, *layout, value.flags.writeable)
        return NotImplemented if value.flags.writeable else (_frozen, (value.copy("K"),))


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, code: list[object]) -> None:
        super().__init__(io.BytesIO(data))
        self._code = code

    def persistent_load(self, index: int) -> object:
        return self._code[index]


def _load(data: bytes, code: list[object]) -> Any:
    return _Unpickler(data, code).load()


def _mapping_proxy(items: dict[Any, Any]) -> Any:
    return MappingProxyType(items)


def _frozen(array: Any) -> Any:
    array.flags.writeable = False
    return array


def _view(owner: Any, shape: Any, dtype: Any, offset: int, strides: Any, writeable: bool) -> Any:
    view = np.ndarray(shape, dtype, owner, offset, strides)
    return view if writeable else _frozen(view)
