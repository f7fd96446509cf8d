"""The making of a controller anew, in place, from the arguments that it was first made with."""

import copy
import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.copying import Copyable
from arm_control.settings.vocabulary import AT_START, ControlOptions

R = TypeVar("R", bound="Remakable")

_LAWS = "arm_control.control.laws."


class Remakable(Copyable):
    """An object that remembers its constructor's arguments, so that it can be made again.

    Running ``__init__`` again is the one way to renew whatever a user's subclass keeps.
    """

    options: ControlOptions
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _overrides: Mapping[str, Any] = {}
    """The options that have been set on a subclass whose constructor takes none."""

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
        return before

    def _restore(self: R, before: R) -> None:
        """Undo `_construct_again`, given what it returned."""
        vars(self).clear()
        vars(self).update(vars(before))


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
