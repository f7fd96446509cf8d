"""A test that hangs shows where, and fails alone."""

import os
import re
import subprocess
import sys

import psutil
import pytest
from support import ROOT
from watchdog import alive

SUITE = """
import ctypes, subprocess, sys, time, pytest

CHILD = '''
import time
def stuck_child():
    print("last words", flush=True)
    time.sleep(200)
stuck_child()
'''

@pytest.fixture(scope="module")
def child():
    with open("log", "w") as log:
        process = subprocess.Popen([sys.executable, "-c", CHILD], stdout=log, stderr=log)
    open("pid", "w").write(str(process.pid))
    while not open("log").read():
        time.sleep(0.01)

def test_before(child):
    pass

@pytest.mark.time_limit(1)
def test_stuck():
    %s

def test_after():
    pass
"""
IN_C = (
    "m = ctypes.create_string_buffer(64); [ctypes.PyDLL(None).pthread_mutex_lock(m) for _ in 'ab']"
)


@pytest.mark.parametrize("hang", ["time.sleep(200)", IN_C], ids=["python", "c"])
def test_a_hang_prints_stacks_and_logs_and_fails_alone(tmp_path, hang):
    pytest.importorskip("xdist")
    (tmp_path / "test_it.py").write_text(SUITE % hang)
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:nengo", "-p", "time_limits", "-n", "1"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT / "test"), *sys.path])},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=200,
    )
    assert "1 failed, 2 passed" in result.stdout
    assert re.search(r"(?s)in test_stuck.*last words.*in stuck_child", result.stdout)
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or not alive(psutil.Process(pid))
