"""The making of a controller anew, in place, from the arguments that it was first made with."""

import copy
import dataclasses
import inspect
from abc import ABCMeta
from collections.abc import Mapping
from types import FunctionType, NoneType
from typing import Any, TypeVar

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.copying import Copyable
from arm_control.settings.vocabulary import AT_START, ControlOptions

R = TypeVar("R", bound="Remakable")

_LAWS = "arm_control.control.laws."
_SCALARS = (NoneType, int, float, complex, str, bytes, np.generic, FunctionType, type)


class _NotingAttributes(ABCMeta):
    """The metaclass that has an object note its attributes, once every ``__init__`` has run."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        made = super().__call__(*arguments, **keywords)
        made._note_attributes()
        return made


class Remakable(Copyable, metaclass=_NotingAttributes):
    """An object that remembers its constructor's arguments, so that it can be made again.

    Running ``__init__`` again is the one way to renew whatever a user's subclass keeps.
    """

    options: ControlOptions
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _overrides: Mapping[str, Any] = {}
    """The options that have been set on a subclass whose constructor takes none."""
    _assigned: Mapping[str, tuple[Any, Any]] = {}
    """Each public attribute to which ``__init__`` gave plain data: that object, and a copy."""

    def __new__(cls: type[R], *arguments: Any, **keywords: Any) -> R:
        """Make an empty object that knows the arguments which ``__init__`` is about to get."""
        made = super().__new__(cls)
        made._arguments = arguments, keywords
        return made

    def _construct_again(self: R, options: Mapping[str, Any], **more: Any) -> R:
        """Run ``__init__`` again with some options, or ``more`` of its own arguments, changed.

        Returns:
            Another object with all that this one had. If ``__init__`` raises, nothing is changed.
        """
        arguments, keywords = self._arguments
        call = inspect.signature(type(self).__init__).bind_partial(self, *arguments, **keywords)
        call.arguments.update(more)
        if options and call.arguments.get("options") is None:
            call.arguments["options"] = self.options  # It counts only if there is such a name.

        def changed(value: Any) -> Any:
            return value.changed(options) if isinstance(value, ControlOptions) else value

        arguments = tuple(map(changed, call.args[1:]))
        keywords = {name: changed(value) for name, value in call.kwargs.items()}
        takes = any(isinstance(value, ControlOptions) for value in (*arguments, *keywords.values()))
        before = copy.copy(self)
        vars(self).clear()
        self._arguments = arguments, keywords
        self._overrides = {} if takes else {**before._overrides, **options}
        try:
            type(self).__init__(self, *arguments, **keywords)
        except BaseException:
            self._restore(before)
            raise
        self._note_attributes()
        return before

    def _note_attributes(self) -> None:
        self._assigned = {
            name: (value, copy.deepcopy(value))
            for name, value in vars(self).items()
            if not name.startswith("_") and _is_plain(value)
        }

    def _keep_changes(self: R, before: R) -> None:
        """Carry over what has been done to an earlier self's attributes since its ``__init__``.

        An attribute to which ``__init__`` has now given another value than then follows from what
        has been set, and so keeps the new value. So does any object but plain data, since that may
        be bound to the earlier stages.
        """
        for name, (new, _) in self._assigned.items():
            if name not in before._assigned or name not in vars(before):
                continue
            old, first = before._assigned[name]
            value = vars(before)[name]
            if not _same(new, first) or _same(value, first):
                continue
            if value is old and isinstance(new, np.ndarray) and new.flags.writeable:
                new[...] = value  # It was changed in place, and any views of it must follow.
            else:
                vars(self)[name] = value

    def _restore(self: R, before: R) -> None:
        """Undo `_construct_again`, given what it returned."""
        vars(self).clear()
        vars(self).update(vars(before))


def _is_plain(value: Any) -> bool:
    """Return whether a value is only numbers, text and functions, in arrays or plain containers."""
    if type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, _SCALARS)


def _same(value: Any, plain: Any) -> bool:
    """Return whether any value equals a plain one. NaN equals NaN."""
    if type(value) is not type(plain):
        return False
    if isinstance(plain, dict):
        return _same(list(value.items()), list(plain.items()))
    if isinstance(plain, list | tuple):
        return len(value) == len(plain) and all(map(_same, value, plain))
    if isinstance(plain, np.ndarray | float | np.floating):
        return np.array_equal(value, plain, equal_nan=True)
    return bool(value == plain)


def require_changeable(law: type, present: ControlOptions, options: Mapping[str, Any]) -> None:
    """Refuse options that a law lacks, and any change of those that describe the hardware."""
    name = law.__module__.removeprefix(_LAWS) if law.__module__.startswith(_LAWS) else ""
    valid = [
        field.name
        for field in dataclasses.fields(ControlOptions)
        if not name or name in (field.metadata["only"] or [name])
    ]
    for option in options:
        if option not in valid:
            raise unknown(f"{name or law.__name__} option", option, valid)
    for option, value in ControlOptions.converted(options).items():
        if option in AT_START and value != getattr(present, option):
            raise ArmControlError(f"{option} describes the hardware; make a new controller for it")
