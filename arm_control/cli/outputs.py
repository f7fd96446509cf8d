"""Output files that are checked before a run, and replaced only after it has succeeded.

An output replaces only a file of its own kind. That also guards the inputs that a command finds
only as it runs: meshes, the files that a xacro includes, and the parts of a bag.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from arm_control.errors import ArmControlError
from arm_control.files import replacing
from arm_control.report.tables import PLOT_TYPES
from arm_control.settings.vocabulary import Settings

# For each option: what it writes, the endings of such files, and a mark near their start.
_KINDS = {
    "csv": ("a CSV", (".csv",), b"t [s],"),
    "gif": ("a GIF", (".gif",), b"GIF8"),
    "out": ("a calibration", (), b"calibration_version"),
}
# The number of bytes in which the mark is looked for, which leaves room for comments before it.
_HEAD_BYTES = 2**16
_FILE_SETTINGS = ("robot", "params_file", "calibration", "scene", "srdf", "joint_limits", "tool")


def inputs_of(settings: Settings) -> list[str]:
    """Return the names of the input files that the settings give."""
    return [name for setting in _FILE_SETTINGS if (name := getattr(settings, setting))]


@contextmanager
def drafts(
    wanted: Mapping[str, str | None], inputs: Iterable[str] = ()
) -> Iterator[dict[str, Path]]:
    """Provide scratch files for outputs, which replace the real files if the block succeeds.

    Args:
        wanted: The file name for each output option, or None where the option was not given.
        inputs: The files that the command reads. An output may not be one of them, by any name.

    Yields:
        The scratch path for each option that was given.

    Raises:
        ArmControlError: An output cannot be written, has the path of another, or would replace an
            input or a file of another kind.
    """
    finals = {option: _checked(option, name) for option, name in wanted.items() if name is not None}
    if len(set(finals.values())) < len(finals):
        raise ArmControlError("two outputs have the same path; give each its own")
    read = [path for path in map(os.path.expanduser, inputs) if os.path.isfile(path)]
    for option, final in finals.items():
        if final.is_file():
            _require_replaceable(option, final, read)
    try:
        with ExitStack() as stack:
            yield {option: _draft(stack, option, final) for option, final in finals.items()}
    except OSError as error:
        raise ArmControlError(f"cannot write the output: {error}") from None


def _draft(stack: ExitStack, option: str, final: Path) -> Path:
    special = final.exists() and not final.is_file()
    try:
        return stack.enter_context(_copied_to(final) if special else replacing(final))
    except OSError as error:
        raise ArmControlError(f"--{option}: cannot write {final}: {error.strerror}") from None


@contextmanager
def _copied_to(device: Path) -> Iterator[Path]:
    """Yield a scratch path that is copied at the end to a pipe or device, which is not replaced."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, device.name)
        yield draft
        device.write_bytes(draft.read_bytes())


def _checked(option: str, name: str) -> Path:
    """Return an output's path with links resolved, or raise if the name cannot be used."""
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path) or name.endswith("/"):
        raise ArmControlError(f"--{option}: {name!r} is a folder; give a file name")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise ArmControlError(f"--{option}: cannot write {name}: Permission denied")
    if option == "plot" and path.suffix.lower() not in PLOT_TYPES:
        raise ArmControlError(f"--plot: {name!r} must end in one of {', '.join(PLOT_TYPES)}")
    try:
        return path if path.exists() and not path.is_file() else path.resolve()
    except (OSError, RuntimeError) as error:
        raise ArmControlError(f"--{option}: cannot write {name}: {error}") from None


def _require_replaceable(option: str, path: Path, inputs: list[str]) -> None:
    """Raise if an existing file is an input, or is not of the kind that the option writes."""
    if any(map(path.samefile, inputs)):
        raise ArmControlError(f"--{option}: {path} is an input of this command; give another file")
    if option not in _KINDS:  # A plot's ending has been checked already.
        return
    kind, endings, mark = _KINDS[option]
    try:
        with path.open("rb") as file:
            start = file.read(_HEAD_BYTES).replace(b"\0", b"")  # An editor may have made it UTF-16.
    except OSError as error:
        raise ArmControlError(f"--{option}: cannot read {path}: {error.strerror}") from None
    if start and mark not in start and path.suffix.lower() not in endings:
        raise ArmControlError(
            f"--{option}: {path} exists and is not {kind}; give another file, or delete that one"
        )
