"""Prints docs/api.md from the signatures and docstrings of the names that users need."""

import ast
import inspect
import itertools
import re
import textwrap

import arm_control
import arm_control.gym
from arm_control.arm.handle import Lesson
from arm_control.geometry.world import Clearance
from arm_control.model.calibration.file import Calibration
from arm_control.model.calibration.fit import Fit
from arm_control.planning.ik.solve import Answer
from arm_control.planning.ilqr.general import GeneralPlan
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.paths.path import Path
from arm_control.report.comparison import Comparison
from arm_control.report.logs.actions import Action
from arm_control.report.logs.recording import Recording
from arm_control.sim.run import Run

HEAD = """# API reference

Import these names from `arm_control`, except for the results, which only calls make, and the
environments, which are in `arm_control.gym`. Units are SI,
poses are in the URDF's root link, quaternions are `[x, y, z, w]`, and n is the number of joints.

The names here, and whatever the manual or an example shows, keep working, or else
[the changelog](../CHANGELOG.md) gives the upgrade step. Everything else is internal and may change.
`python scripts/api.py > docs/api.md` makes this page from the docstrings."""

CONTENTS = {
    "Scripting an arm": "Arm Handle Lesson Driver ArmKind PackagedFile",
    "Learning": "ArmEnv ReachEnv load_recording Recording Action",
    "Robots and targets": "load_robot Robot Target Trajectory Chunk Jog JogJoints identify",
    "Frames and tools": "frame_from_points Tool load_tool",
    "Obstacles": "Scene load_scene Box Sphere Cylinder Mesh",
    "Control and simulation": "make_controller simulate compare Controller MPC Status",
    "Planning": "solve_ik plan_path plan_line plan_arc plan_reach plan_ilqr",
    "Costs": "costs Via Upright Avoid Residual Cost",
    "Laws, limits and motions of your own": (
        "Setpoint Directions Limit approach_speed Task Motion Segment rest_at"
    ),
    "Linear systems": "zoh compensate_lowpass gram_schmidt",
    "Results": "Run Comparison Answer Path Plan GeneralPlan Clearance Calibration Fit",
    "Errors": "ArmControlError MotionError ArmControlWarning",
}
"""The page's sections, and the names in each."""

RESULTS = (Run, Comparison, Answer, Path, Plan, GeneralPlan, Clearance, Calibration, Fit)
RESULTS += (Lesson, Recording, Action)
"""The classes that calls return, and that `arm_control` does not export."""

MEMBERS = {
    "Arm": """simulated open connect driving move_to home move_linear move_arc move_by rotate_by
        move_until_contact press follow follow_chunk jog jog_joints execute grasp release set_tool
        add remove set stop recover teach record tare wait close robot tool time q dq pose width
        wrench status scene""",
    "Handle": "done wait cancel",
    "Lesson": "stop trajectory",
    "ArmEnv": "arm reset step reward succeeded begin observe close observation_space",
    "Recording": "robot log commands actions widths settings",
    "Action": "t call arguments refusal",
    "Driver": "read write",
    "Robot": """joint_names tips groups lower upper effort_limit speed_limit home tip_pose link_pose
        jacobian mass_matrix gravity coriolis inverse_dynamics forward_dynamics clearance passive
        with_passive""",
    "Tool": "mounted_on",
    "Trajectory": "sample",
    "Controller": """step set_target set_scene add_limit stop recover tare calibration status
        restart take_over external_wrench effort task_space forget retune approach dynamics
        gains goal reset set""",
    "Status": "state message error angle_error mobility saturated goal task outcome reason"
    " late_chunks",
    "Setpoint": "position velocity acceleration motion joints rotation moving",
    "Cost": "residual",
    "Limit": "size constrain explain",
    "Task": "id outcome reason check begin",
    "Motion": "segment timed setpoint",
    "Run": "status measured contact_force external_wrench commands",
    "Comparison": "targets runs metrics plot",
    "Scene": "moved after",
    "Answer": "found q message",
    "Path": "found message q trajectory",
    "Plan": "u q dq K dt cost iterations converged reached error message",
    "GeneralPlan": "x u K cost iterations converged message",
    "Calibration": "save",
    "Fit": "errors undetermined remarks",
}
"""The members that users need. A member that is not listed here is internal."""

CONSTRUCTED = """Target Trajectory Tool Scene Box Sphere Cylinder Mesh Setpoint Directions Segment
    Via Upright Avoid Residual Cost ArmEnv ReachEnv"""
"""The classes that users call. The constructors of the others are not shown."""

SECTIONS = {"Args:": "Arguments", "Attributes:": "Attributes", "Raises:": "Raises"}
"""The sections of a docstring that list names, and their titles on the page."""


def inline(text: str) -> str:
    """Return a docstring's text as one line of Markdown."""
    parts = " ".join(text.replace("``", "`").split()).split("`")
    # Every second part is code, in which nothing needs escaping.
    parts[::2] = [re.sub(r"[*<|]", r"\\\g<0>", part) for part in parts[::2]]
    return "`".join(parts)


def markdown(docstring: str) -> list[str]:
    """Return the blocks of Markdown for a docstring in Google's style."""
    blocks = []
    for paragraph in filter(None, docstring.split("\n\n")):
        title, _, body = paragraph.partition("\n")
        if title in SECTIONS:
            entries = re.split(r"\n(?=\S)", textwrap.dedent(body))
            pairs = (entry.split(":", 1) for entry in entries)
            items = "\n".join(f"- `{name}`: {inline(text)}" for name, text in pairs)
            blocks += [f"**{SECTIONS[title]}**", items]
        elif title == "Returns:":
            blocks.append(f"**Returns:** {inline(body)}")
        elif paragraph.startswith(" "):  # An indented paragraph is an equation or code.
            blocks.append(f"```text\n{textwrap.dedent(paragraph)}\n```")
        else:
            blocks.append(inline(paragraph))
    return blocks


def signature(name: str, function: object) -> str:
    """Return a call with its defaults, and without the types, which the docstring gives."""
    parameters = inspect.signature(function).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    text = " ".join(str(inspect.Signature(shown)).split())
    return f"`{name}{re.sub(r'=<[^>]*>', '=…', text)}`"


def attribute_docstrings(kind: type) -> dict[str, str]:
    """Return the string that follows each attribute in a class's source, or "" if none does."""
    found: dict[str, str] = {}
    (definition,) = ast.parse(inspect.getsource(kind)).body
    constructors = [node for node in definition.body if getattr(node, "name", "") == "__init__"]
    for scope in (definition, *constructors):
        for statement, following in itertools.pairwise([*scope.body, None]):
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                target = getattr(statement, "target", None) or statement.targets[0]
                text = ast.get_docstring(ast.Module([following], []))
                found.setdefault(ast.unparse(target).removeprefix("self."), text or "")
    return found


def describe_class(name: str, kind: type) -> list[str]:
    """Return the blocks for a class: its constructor, its attributes and then its methods."""
    blocks = markdown(inspect.getdoc(kind))
    if name in CONSTRUCTED.split():
        # A constructor's docstring adds the arguments. Its summary would repeat the class's.
        arguments = markdown(inspect.getdoc(kind.__init__))[1:]
        blocks = [signature(name, kind), *blocks, *arguments]
    fields = attribute_docstrings(kind)
    attributes, methods = [], []
    for member in MEMBERS.get(name, "").split():
        if member in fields:
            attributes.append((member, fields[member]))
        elif callable(value := getattr(kind, member)):
            methods += [f"#### {name}.{member}", signature(member, value)]
            methods += markdown(inspect.getdoc(value))
        else:
            attributes.append((member, inspect.getdoc(value)))
    if attributes:
        items = "\n".join(f"- `{key}`: {inline(text)}".rstrip(": ") for key, text in attributes)
        blocks += [items] if "**Attributes**" in blocks else ["**Attributes**", items]
    return blocks + methods


def page() -> str:
    """Return the whole page."""
    things = {name: getattr(arm_control, name) for name in arm_control.__all__}
    things |= {kind.__name__: kind for kind in RESULTS}
    things |= {name: getattr(arm_control.costs, name) for name in arm_control.costs.__all__}
    things |= {name: getattr(arm_control.gym, name) for name in arm_control.gym.__all__}
    links = {
        title: ", ".join(f"[{name}](#{name.lower()})" for name in names.split())
        for title, names in CONTENTS.items()
    }
    blocks = [HEAD, "\n".join(f"- **{title}:** {names}" for title, names in links.items())]
    for title, names in CONTENTS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            thing = things[name]
            blocks.append(f"### {name}")
            if inspect.isclass(thing):
                blocks += describe_class(name, thing)
            elif inspect.ismodule(thing):
                blocks += markdown(inspect.getdoc(thing))
            else:
                blocks += [signature(name, thing), *markdown(inspect.getdoc(thing))]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(page())
