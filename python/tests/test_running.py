"""Threads, processes, Ctrl-C and progress."""

import contextlib
import multiprocessing
import os
import pty
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import driftgrid as dg

DECAY = dg.Model.parse("state.x = 1\nparameters = { k = 1, j = 0 }\nequations.x = '-(k + j)*x'")
STARTS = np.linspace(1, 2, 10_000)
# It would take days.
ENDLESS = "dg.sweep('lorenz', grid={'rho': '20:30:100000'}, t_end=1e7, rtol=1e-9"
INTERRUPTED_AT_FIRST_BAR = f"""
import os, signal, IPython.display as shown
update, bars = shown.DisplayHandle.update, []
def interrupt(handle, bar, **more):
    update(handle, bar, **more)
    bars.append(bar)
    if len(bars) == 1: os.kill(os.getpid(), signal.SIGINT)
shown.DisplayHandle.update = interrupt
try: {ENDLESS})
except KeyboardInterrupt: print(bars)
"""


def decayed(model, rate, backend="auto"):
    # A derived coefficient makes the library work on the members in parallel before it starts.
    return dg.sweep(model, members={"x": STARTS, "k": rate, "j": 0}, t_end=1, dt=0.05, backend=backend)


def assert_decayed(results, rates):
    for result, rate in zip(results, rates, strict=True):
        np.testing.assert_allclose(result.final[:, 0], STARTS * np.exp(-rate), rtol=1e-7)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_threads_sweep_at_once(backend):
    rates = np.linspace(0.1, 1, 12)
    with ThreadPoolExecutor(4) as pool:
        assert_decayed(pool.map(lambda rate: decayed(DECAY, rate, backend), rates), rates)


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_processes_sweep_after_their_parent_has(method):
    assert_decayed([decayed(DECAY, 1, "gpu"), decayed(DECAY, 1)], [1, 1])
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert_decayed(pool.starmap_async(decayed, [(DECAY, 1), (DECAY, 0.5)]).get(120), [1, 0.5])
        on_gpu = pool.apply_async(decayed, (DECAY, 1, "gpu"))
        with pytest.raises(RuntimeError, match="spawn") if method == "fork" else contextlib.nullcontext():
            assert_decayed([on_gpu.get(120)], [1])


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_kept_kernel_serves_only_its_own_problem(backend):
    other = dg.Model.parse(DECAY.source.replace("-(k", "-2*(k"))
    for _ in range(2):
        for model, k, t_end, exponent in [(DECAY, 1, 1, 1), (DECAY, 2, 1, 2), (DECAY, 2, 2, 4), (other, 2, 2, 8)]:
            for steps in ({"steps": 500}, {"rtol": 1e-9}):
                result = dg.sweep(model, set={"k": k}, t_end=t_end, backend=backend, audit=0, verify=0, **steps)
                np.testing.assert_allclose(result.final, [[np.exp(-exponent)]], rtol=1e-5)


@pytest.mark.parametrize("more", ["", ", out='run'"])
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_work(more):
    script = f"""
import signal, threading, time, driftgrid as dg
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.3, lambda: print('another thread runs', flush=True)).start()
try:
    {ENDLESS}{more})
except KeyboardInterrupt:
    print(dg.sweep('pendulum', t_end=1).status)
"""
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=theirs, text=True) as child:
        os.close(theirs)
        try:
            assert child.stdout.readline() == "another thread runs\n"
            assert os.read(ours, 100).startswith(b"\rsweep [")
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "['ok']\n"
        finally:
            child.kill()
            os.close(ours)
    assert Path("run/unfinished/checkpoint.json").exists() == bool(more)


def test_a_notebook_shows_progress_and_the_report():
    cells = ["import driftgrid as dg\ndg.sweep('pendulum', grid={'q': '0.5:2:8'}, t_end=5)", INTERRUPTED_AT_FIRST_BAR]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.execute(notebook, timeout=120, kernel_name="python3")
    report, (bar, printed) = notebook.cells[0].outputs[-1], notebook.cells[1].outputs[-2:]
    assert "<iframe" in report.data["text/html"] and "drift-histogram" in report.data["text/html"]
    assert "<progress" in printed.text and bar.data["text/html"] == ""
