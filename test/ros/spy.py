"""Runs a node as usual, and prints whatever slow work a turn of its loop does.

That is loading a kernel or a module, or searching the disk. Counted and not timed, it shows on the
quickest machine. The arguments are those of arm_control.ros.entry.
"""

import os
import sys
import threading

from numba.core import event

from arm_control.ros import entry
from arm_control.ros.nodes.base import ArmNode

MANY = 500
work, run, lstat = threading.local(), ArmNode.run, os.lstat


def note(what):
    getattr(work, "done", []).append(what)


class Kernels(event.Listener):
    def on_start(self, _):
        note("a kernel")

    def on_end(self, _):
        pass


def watched(node, interrupted):
    def between_turns():
        done, work.done = getattr(work, "done", []), []
        if slow := {what for what in done if what != "files" or len(done) > MANY}:
            print("in the loop:", slow, flush=True)
        return interrupted()

    run(node, between_turns)


event.register("numba:compiler_lock", Kernels())
sys.addaudithook(lambda name, arguments: name == "import" and note(arguments[0]))
os.lstat = lambda *arguments, **options: note("files") or lstat(*arguments, **options)
ArmNode.run = watched
sys.exit(getattr(entry, sys.argv.pop(1))())
