"""This module has the ``ros2 run`` executables, which handle signals before any slow import."""

import gc
import importlib
import os
import signal
import sys

from arm_control.console import require_ros, run_program

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def arm_simulator() -> int:
    """Run the simulator node."""
    return _run("simulator", "SimulatorNode")


def arm_controller() -> int:
    """Run the controller node."""
    return _run("controller", "ControllerNode")


def arm_visualizer() -> int:
    """Run the visualizer node."""
    os.nice(10)  # Drawing must never take a core from the loop.
    return _run("visualizer", "VisualizerNode")


def arm_viewer() -> int:
    """Run the node that serves the live page."""
    os.nice(10)
    return _run("viewer", "ViewerNode")


def arm_recorder() -> int:
    """Run the recorder node."""
    return _run("recorder", "RecorderNode")


def arm_rviz() -> int:
    """Run RViz, fixed to the robot's root link and framed to its workspace."""
    from arm_control.ros.clients.rviz import become_rviz
    from arm_control.ros.nodes.arguments import split_arguments

    words = sys.argv[1:]
    for_ros = words[words.index("--ros-args") :] if "--ros-args" in words else []
    return run_program(lambda: become_rviz(split_arguments("arm_rviz", for_ros)[0], words))


def _run(module: str, name: str) -> int:
    """Import the node class ``name`` from ``module``, run it, and return the exit code."""
    started = interrupted = False

    def on_signal(*_: object) -> None:
        """Set a flag, and take no lock, since a second signal may interrupt this handler."""
        nonlocal interrupted
        if not started:  # Nothing has been commanded, so there is nothing to undo.
            os._exit(0)
        interrupted = True

    def main() -> int:
        nonlocal started
        require_ros()
        importlib.import_module("arm_control.ros.dependencies").require_dependencies()
        # The node turns collection on again. Among the imports, it would only slow the start.
        gc.disable()
        if module == "controller":
            importlib.import_module("arm_control.runtime.precompile").compile_ahead()
        node_class = getattr(importlib.import_module(f"arm_control.ros.nodes.{module}"), name)
        node = node_class(sys.argv[1:])
        started = True
        node.run(lambda: interrupted)
        for number in _SIGNALS:  # Python drops its handlers as it exits, and Ctrl-C can come twice.
            signal.signal(number, signal.SIG_IGN)
        return 0

    for number in _SIGNALS:
        signal.signal(number, on_signal)
    # A terminal that closes must not leave an arm moving. Under nohup, the node carries on.
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, on_signal)
    return run_program(main)


if __name__ == "__main__":
    sys.exit(globals()[sys.argv.pop(1)]())
