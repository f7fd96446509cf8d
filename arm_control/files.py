"""Finding the package's data files, and reading text however an editor saved it."""

import codecs
import io
import os
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from arm_control.errors import ArmControlError

MAX_BYTES = 16 * 2**20
ODD_SPACE = r"[\xa0\u2000-\u200a\u202f\u205f\u3000]"
"""A pattern for the spaces that come with text pasted from a page or a chat."""
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_LONGEST_LINE = 2**20  # characters; a longer one comes in parts
_WINDOWS = "arm_control.windows"
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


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


def require_size(path: Path, most: int) -> int:
    """Return a file's size in bytes, and refuse one that is too large before it is read."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise ArmControlError(f"cannot read {path}: {error.strerror}") from None
    if size > most:
        raise _too_large(path, most)
    return size


def read_text(path: Path, most: int = MAX_BYTES) -> str:
    """Read a file in any common encoding, with newlines as LF and no byte-order mark."""
    size = require_size(path, most) or min(most, MAX_BYTES)  # A pipe has no size.
    try:
        with path.open("rb") as file:
            data = file.read(size + 1)
    except OSError as error:
        raise ArmControlError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > size:
        raise _too_large(path, size)
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        return re.sub(r"\r+\n|\r", "\n", _INVISIBLE.sub("", text).rstrip("\x00\x1a"))
    raise ArmControlError(f"{path} is cut short or is not text; save it again as UTF-8")


def read_lines(path: Path, most: int) -> Iterator[str]:
    """Read as `read_text` does, but a line at a time, without its end."""
    require_size(path, left := most)
    try:
        with path.open("rb") as file:
            encoding = _likely_encodings(file.peek(4)[:4])[0]
            text = io.TextIOWrapper(file, encoding, _WINDOWS if encoding == "utf-8" else "replace")
            while line := text.readline(_LONGEST_LINE):
                if (left := left - len(line)) < 0:
                    raise _too_large(path, most)
                yield (line if line.isascii() else _INVISIBLE.sub("", line)).rstrip("\n\x00\x1a")
    except OSError as error:
        raise ArmControlError(f"cannot read {path}: {error.strerror}") from None


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one."""
    draft = path.parent / f".{path.name}.{os.getpid()}.{threading.get_ident()}"
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise ArmControlError(f"cannot write {path}: {error.strerror}") from None


def _too_large(path: Path, most: int) -> ArmControlError:
    return ArmControlError(f"{path} is larger than the limit of {most // 2**20} MiB")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows_text)


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\x00" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # Editors re-encode a file without touching its declaration, so valid UTF-8 comes first.
    match = _DECLARED.match(data)
    declared = [match[1].decode()] if match and not match[1].lower().startswith(b"utf") else []
    return ["utf-8", *declared, "cp1252", "latin-1"]
