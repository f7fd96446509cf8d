"""Output files that are checked before a run, and replaced only after it has succeeded."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from arm_control.errors import ArmControlError

_PLOT_TYPES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@contextmanager
def drafts(wanted: Mapping[str, str | None]) -> Iterator[dict[str, Path]]:
    """Yield a scratch path for each output option given. They take the real paths at the end."""
    finals = {option: _checked(option, name) for option, name in wanted.items() if name is not None}
    if len(set(finals.values())) < len(finals):
        raise ArmControlError("two outputs have the same path; give each its own")
    with ExitStack() as stack:
        scratch = {}
        for option, final in finals.items():
            device = final.exists() and not final.is_file()
            try:
                folder = tempfile.TemporaryDirectory(
                    prefix=".", dir=None if device else final.parent
                )
                scratch[option] = Path(stack.enter_context(folder), final.name)
                scratch[option].touch()
            except OSError as error:
                raise ArmControlError(
                    f"--{option}: cannot write {final}: {error.strerror}"
                ) from None
        try:
            yield scratch
            for option, final in finals.items():
                _commit(scratch[option], final)
        except OSError as error:
            raise ArmControlError(f"cannot write the output: {error}") from None


def _checked(option: str, name: str) -> Path:
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path) or name.endswith("/"):
        raise ArmControlError(f"--{option}: {name!r} is a folder; give a file name")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise ArmControlError(f"--{option}: cannot write {name}: Permission denied")
    if option == "plot" and path.suffix.lower() not in _PLOT_TYPES:
        raise ArmControlError(f"--plot: {name!r} must end in one of {', '.join(_PLOT_TYPES)}")
    try:
        return path if path.exists() and not path.is_file() else path.resolve()
    except (OSError, RuntimeError) as error:
        raise ArmControlError(f"--{option}: cannot write {name}: {error}") from None


def _commit(draft: Path, final: Path) -> None:
    if final.is_file():
        shutil.copymode(final, draft)
    elif final.exists():  # A pipe or a device is written to, not replaced.
        final.write_bytes(draft.read_bytes())
        return
    draft.replace(final)
