"""This module finds the package's data files, reads text files, and replaces files atomically."""

import codecs
import io
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arm_control.errors import ArmControlError

MAX_BYTES = 16 * 2**20
"""The size of the largest text file that is read by default, in bytes."""
ODD_SPACE = r"[\xa0\u2000-\u200a\u202f\u205f\u3000]"
"""A pattern for the Unicode spaces that come with text pasted from a web page or a chat."""
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_LONGEST_LINE = 2**20  # A line of more characters than this is read in parts.
_CP1252_FALLBACK = "arm_control.windows"


def data_folder(name: str) -> Path:
    """Return one of the package's data folders, from the checkout or the install's ``share``.

    Args:
        name: The folder's name, ``urdf`` or ``config``.

    Raises:
        ArmControlError: The folder is missing.
    """
    for here in (Path(__file__).absolute(), Path(__file__).resolve()):
        for root in (here.parents[1], *(p / "share" / "arm_control" for p in here.parents)):
            if (root / "package.xml").is_file() and (root / name).is_dir():
                return root / name
    raise ArmControlError(f"the package's {name}/ folder is missing; reinstall arm_control")


def cache_home() -> Path:
    """Return the folder in which compiled kernels and prepared collision shapes are cached."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "arm_control")


def read_text(path: Path, most: int = MAX_BYTES) -> str:
    """Read a text file, whatever its Unicode encoding and line endings.

    Bytes that are not valid Unicode are read as Windows-1252. Byte order marks, zero-width
    characters, and trailing NUL and Ctrl-Z characters are dropped.

    Args:
        path: The file to read.
        most: The largest size that is accepted, in bytes.

    Returns:
        The file's text, with LF line endings.

    Raises:
        ArmControlError: The file cannot be read, or is too large.
    """
    with _opened(path, most) as text:
        whole = text.read(most + 1)
    if len(whole) > most:  # A pipe has no size to check beforehand.
        raise _too_large(path, most)
    return re.sub(r"\r+\n|\r", "\n", _INVISIBLE.sub("", whole).rstrip("\x00\x1a"))


def read_lines(path: Path, most: int) -> Iterator[str]:
    """Read a text file as `read_text` does, but one line at a time.

    Args:
        path: The file to read.
        most: The largest size that is accepted, in bytes.

    Yields:
        Each line, without its line ending.

    Raises:
        ArmControlError: The file cannot be read, or is too large.
    """
    left = most
    with _opened(path, most) as text:
        while line := text.readline(_LONGEST_LINE):
            left -= len(line)
            if left < 0:
                raise _too_large(path, most)
            yield (line if line.isascii() else _INVISIBLE.sub("", line)).rstrip("\r\n\x00\x1a")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the path of a scratch file, which replaces ``path`` unless the block raises."""
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)


def write_whole(path: Path, data: bytes) -> None:
    """Write a file atomically, so that a failure leaves the old file as it was.

    Raises:
        ArmControlError: The file cannot be written.
    """
    try:
        with replacing(path) as draft:
            draft.write_bytes(data)
    except OSError as error:
        raise ArmControlError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _opened(path: Path, most: int) -> Iterator[io.TextIOWrapper]:
    """Open a file of at most ``most`` bytes as text, in the encoding that its start shows."""
    try:
        if path.stat().st_size > most:
            raise _too_large(path, most)
        with path.open("rb") as file:
            # The function is not particular to JSON: it tells UTF-8, UTF-16 and UTF-32 apart.
            encoding = json.detect_encoding(file.peek(4)[:4])
            yield io.TextIOWrapper(file, encoding, _CP1252_FALLBACK, newline="")
    except OSError as error:
        raise ArmControlError(f"cannot read {path}: {error.strerror}") from None


def _too_large(path: Path, most: int) -> ArmControlError:
    return ArmControlError(f"{path} is larger than the limit of {most // 2**20} MiB")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not Unicode as Windows' Latin-1, as the manual promises."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_CP1252_FALLBACK, _as_windows_text)
