"""This module finds the files that ROS URIs point to, with or without ROS."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

from arm_control.errors import ArmControlError


def package_folders(name: str, near: Path) -> Iterator[Path]:
    """Yield the folders that may be the package ``name``, from the likeliest to the least.

    The search tries the ament index, then ROS_PACKAGE_PATH, and then the folders around ``near``.
    """
    for prefix in _search_path("AMENT_PREFIX_PATH"):
        if os.path.exists(prefix / "share/ament_index/resource_index/packages" / name):
            yield prefix / "share" / name
    for root in _search_path("ROS_PACKAGE_PATH"):
        yield from _package_at(root, name)
        for manifest in (*root.glob("*/package.xml"), *root.glob("*/*/package.xml")):
            yield from _package_at(manifest.parent, name)
    for folder in (near, *near.parents):
        yield from _package_at(folder, name)
    for folder in (near, *near.parents):  # A repository's folders may be named unlike its packages.
        if os.path.isfile(folder / "package.xml"):
            for manifest in sorted(folder.parent.glob("*/package.xml")):
                yield from _package_at(manifest.parent, name)


def find_resource(uri: str, near: Path) -> Path | None:
    """Return the absolute path of the file that a URI names, or None if there is no such file.

    Args:
        uri: A ``package://`` or ``file://`` URI, or a path.
        near: The folder of the file in which the URI is written.
    """
    uri = uri.replace("\\", "/")
    if uri.startswith("package://"):
        name, _, rest = uri.removeprefix("package://").partition("/")
        # A package that was unpacked under another name still has its files above the URDF.
        folders = chain(package_folders(name, near), (near, *near.parents[:2]))
        candidates: Iterable[Path] = (folder / rest for folder in folders)
    else:
        path = uri.removeprefix("file://")
        candidates = [folder / p for folder in (near, near.parent) for p in (path, unquote(path))]
    return next((path.absolute() for path in candidates if os.path.isfile(path)), None)


def named_file(name: str) -> Path:
    """Return the file that a user means by a path or a URI.

    Raises:
        ArmControlError: A relative path leads to nothing. The message says where it was followed.
    """
    if "://" in name:
        return find_resource(name, Path.cwd()) or Path(name)
    path = Path(name).expanduser()
    if not path.is_absolute() and not os.path.exists(path):
        raise ArmControlError(
            f"{name} is not found in the working directory, {Path.cwd()}; give its absolute path "
            "or a package:// URI"
        )
    return path


def _search_path(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _package_at(folder: Path, name: str) -> Iterator[Path]:
    """Yield the folder if it is the package, and its subfolder of that name if it has one."""
    if folder.name == name or _manifest_name(folder) == name:
        yield folder
    if os.path.isdir(folder / name):
        yield folder / name


def _manifest_name(folder: Path) -> str | None:
    try:
        manifest = (folder / "package.xml").read_text(errors="replace")
    except OSError:
        return None
    match = re.search(r"<name>\s*(.*?)\s*</name>", manifest)
    return match[1] if match else None
