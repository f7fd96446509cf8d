"""Finding the package's data files, reading text, and replacing a file in one step."""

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
ODD_SPACE = r"[\xa0\u2000-\u200a\u202f\u205f\u3000]"
"""A pattern for the spaces that come with text pasted from a page or a chat."""
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_LONGEST_LINE = 2**20  # characters; a longer one comes in parts
_WINDOWS = "arm_control.windows"


def data_folder(name: str) -> Path:
    """Return ``urdf`` or ``config``: in the checkout, or in the install prefix's ``share``."""
    for here in (Path(__file__).absolute(), Path(__file__).resolve()):
        for root in (here.parents[1], *(p / "share" / "arm_control" for p in here.parents)):
            if (root / "package.xml").is_file() and (root / name).is_dir():
                return root / name
    raise ArmControlError(f"the package's {name}/ folder is missing; reinstall arm_control")


def cache_home() -> Path:
    """Where compiled kernels and prepared shapes are kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "arm_control")


def read_text(path: Path, most: int = MAX_BYTES) -> str:
    """Return a file's text, with newlines as LF. A file of over ``most`` bytes is refused."""
    with _opened(path, most) as text:
        whole = text.read(most + 1)
    if len(whole) > most:  # A pipe has no size to check beforehand.
        raise _too_large(path, most)
    return re.sub(r"\r+\n|\r", "\n", _INVISIBLE.sub("", whole).rstrip("\x00\x1a"))


def read_lines(path: Path, most: int) -> Iterator[str]:
    """Read as `read_text` does, but a line at a time, without its end."""
    left = most
    with _opened(path, most) as text:
        while line := text.readline(_LONGEST_LINE):
            if (left := left - len(line)) < 0:
                raise _too_large(path, most)
            yield (line if line.isascii() else _INVISIBLE.sub("", line)).rstrip("\r\n\x00\x1a")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of ``path`` unless the block raises."""
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        yield (draft := Path(folder, path.name))
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one."""
    try:
        with replacing(path) as draft:
            draft.write_bytes(data)
    except OSError as error:
        raise ArmControlError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _opened(path: Path, most: int) -> Iterator[io.TextIOWrapper]:
    try:
        if path.stat().st_size > most:
            raise _too_large(path, most)
        with path.open("rb") as file:
            # The function is not particular to JSON: it tells UTF-8, UTF-16 and UTF-32 apart.
            encoding = json.detect_encoding(file.peek(4)[:4])
            yield io.TextIOWrapper(file, encoding, _WINDOWS, newline="")
    except OSError as error:
        raise ArmControlError(f"cannot read {path}: {error.strerror}") from None


def _too_large(path: Path, most: int) -> ArmControlError:
    return ArmControlError(f"{path} is larger than the limit of {most // 2**20} MiB")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not Unicode as Latin-1 from Windows, which the manual promises."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows_text)
