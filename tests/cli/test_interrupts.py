"""One Ctrl-C ends a process, whatever it is doing. Each process here is started here."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from ident.inference import ipopt

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends signals")
PROGRAM = """
import hashlib, subprocess, sys, time
from ident.cli import interrupts

def ready():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    print(child.pid, flush=True)

def swallowing():
    try:
        ready(), time.sleep(60)
    except KeyboardInterrupt:
        pass
    time.sleep(60)

def disguising():
    try:
        ready(), time.sleep(60)
    except KeyboardInterrupt:
        raise RuntimeError from None

def in_c():
    ready(), hashlib.pbkdf2_hmac("sha256", b"", b"", 10**9)

def saving():
    try:
        ready(), time.sleep(60)
    finally:
        with interrupts.saving():
            time.sleep(1.2)
            print("saved")

interrupts.run_as_process(globals()[sys.argv[1]])
"""


@pytest.mark.parametrize("work", ["swallowing", "disguising", "in_c", "saving"])
def test_one_press_ends_it_quietly_and_leaves_no_process(work):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    usual = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([sys.executable, "-c", PROGRAM, work], preexec_fn=usual, **pipes) as run:
        try:
            child = psutil.Process(int(run.stdout.readline()))
            run.send_signal(signal.SIGINT)
            said, errors = run.communicate(timeout=30)
        finally:
            run.kill()
    assert (run.returncode, said, errors) == (130, "saved\n" * (work == "saving"), "")
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE


def test_ipopt_passes_on_an_interrupt_that_comes_outside_the_objective(monkeypatch):
    class Bowl:
        value, gradient = staticmethod(lambda x: x @ x), staticmethod(lambda x: 2 * x)
        hessian, finished = staticmethod(lambda x: 2 * np.eye(1)), staticmethod(lambda x: False)

    def pressed(function, arguments, results):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return function.eval_buffer(arguments, results)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(ipopt._Function, "eval_buffer", pressed)
    try:
        with pytest.raises(KeyboardInterrupt):
            ipopt.minimise(Bowl(), np.ones(1), 10)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
