"""Prints docs/api.md from the docstrings of the public names."""

import inspect
import re

import arm_control
from arm_control.control.records import Setpoint
from arm_control.control.status import Status

HEAD = """# API reference

Made from the docstrings by `python scripts/api.py > docs/api.md`. `help()` has the rest of each.

**What is public.** These names, and whatever the manual or an example shows, keep working, or
[the changelog](../CHANGELOG.md) gives the upgrade step. All else is internal and may change, the
stages of a `Controller` among it."""

INTERNAL = ("bodies_for", "coast", "fail")
"""Members that only the package's own stages and control loop call."""


def summary(thing: object) -> str:
    """The first paragraph of a docstring, on one line."""
    first = (inspect.getdoc(thing) or "").split("\n\n")[0]
    return " ".join(first.replace("``", "`").replace("|", "\\|").split())


def call(name: str, thing: object) -> str:
    """A name with its arguments, less their types."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return name
    parameters = inspect.signature(thing).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return name + re.sub(r"=<[^>]*>", "=…", str(inspect.Signature(shown)))


def page() -> str:
    """The whole text."""
    things = {name: getattr(arm_control, name) for name in arm_control.__all__}
    classes = {k: v for k, v in things.items() if inspect.isclass(v)}
    lines = [HEAD, "", "## Functions", "", "| Call | Does |", "|---|---|"]
    lines += [f"| `{call(k, v)}` | {summary(v)} |" for k, v in things.items() if k not in classes]
    for name, kind in (classes | {"Setpoint": Setpoint, "Status": Status}).items():
        lines += ["", f"## {name}", "", f"`{call(name, kind)}`: {summary(kind)}"]
        members = [(k, v) for k, v in vars(kind).items() if k[0] != "_" and k not in INTERNAL]
        members = [(k, v) for k, v in members if inspect.isfunction(v) or isinstance(v, property)]
        lines += ["", "| Member | Is |", "|---|---|"] * bool(members)
        lines += [f"| `{call(k, v)}` | {summary(v)} |" for k, v in members]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
