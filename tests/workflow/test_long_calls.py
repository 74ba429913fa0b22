"""The progress bar, Ctrl-C and forking."""

import io
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

import censel
from censel._inference import tasks

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "shell", "delay", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 3600, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, SimpleNamespace(kernel=object()), 0, True),
        (io.StringIO, SimpleNamespace(kernel=object()), 3600, False),
        (io.StringIO, SimpleNamespace(), 0, False),
    ],
    ids=["terminal", "short", "pipe", "notebook", "short in a notebook", "piped IPython"],
)
def test_a_bar_needs_a_watcher_and_a_wait(draw, monkeypatch, capsys, stream, shell, delay, shown):
    errors = stream()
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "BAR_DELAY", delay)
        patch.setattr(sys, "stderr", errors)
        patch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
        censel.fit(*draw(50)).conf_int(calibration="asymptotic")
    text = errors.getvalue()
    if shown:
        assert "Fitting gehan" in text
        assert "Intervals" in text
        assert not text.rstrip("\r").rpartition("\r")[2].strip()  # it is wiped at the end
    else:
        assert not text
    assert not capsys.readouterr().out


def test_no_standard_error_is_no_obstacle(draw, monkeypatch):
    monkeypatch.setattr(tasks, "BAR_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert censel.fit(*draw(50)).converged


LARGE_FIT = """
    import numpy as np, censel
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12_000, 2))
    data = x, np.exp(x[:, 0] + rng.normal(size=12_000)), rng.random(12_000) < 0.7
    fit = censel.fit(*data, workers={workers})
    before = fit.conf_int(terms=0)
"""


@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_long_call_and_leaves_the_fit_usable(python_command, workers):
    # The call would take many minutes. The bar, drawn at once, shows that it is under way.
    code = (
        LARGE_FIT.format(workers=workers)
        + """
    import signal, threading
    signal.signal(signal.SIGINT, signal.default_int_handler)
    class Terminal:
        def isatty(self): return True
        def flush(self): pass
        def write(self, text):
            if "Intervals" in text:
                print("working", flush=True)
    sys.stderr, censel._inference.tasks.BAR_DELAY = Terminal(), 0
    try:
        fit.conf_int(calibration="bootstrap", n_resamples=2_000_000)
    except KeyboardInterrupt:
        sys.stderr = sys.__stderr__
        for thread in threading.enumerate():
            if thread.name.startswith("censel"):
                thread.join()
        print("usable", (fit.conf_int(terms=0) == before).all())
    """
    )
    with subprocess.Popen(python_command(code), stdout=subprocess.PIPE, text=True) as child:
        try:
            assert [child.stdout.readline() for _ in range(2)] == ["working\n"] * 2
            child.send_signal(signal.SIGINT)
            output, _ = child.communicate(timeout=120)
        finally:
            child.kill()
    assert output.splitlines()[-1] == "usable True"
    assert child.returncode == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_in_the_middle_of_drawing_leaves_no_lock_held(run_python, workers):
    code = (
        LARGE_FIT.format(workers=workers)
        + """
    import faulthandler, threading
    faulthandler.dump_traceback_later(60, exit=True)
    class Terminal:
        pressed = False
        def isatty(self): return True
        def flush(self): pass
        def write(self, text):
            if not self.pressed and threading.current_thread() is threading.main_thread():
                self.pressed = True
                raise KeyboardInterrupt
    sys.stderr, censel._inference.tasks.BAR_DELAY = Terminal(), 0
    try:
        fit.conf_int()
    except KeyboardInterrupt:
        def again():
            print((censel.fit(*data, workers=2).conf_int(terms=0) == before).all())
        thread = threading.Thread(target=again)
        thread.start()
        thread.join()
    """
    )
    assert run_python(code) == ["True"]


@posix
def test_a_forked_child_can_use_threads_after_its_parent(run_python):
    code = (
        LARGE_FIT.format(workers=2)
        + """
    import os, signal
    if (pid := os.fork()) == 0:
        signal.alarm(100)
        fits = fit, censel.fit(*data, workers=2)
        os._exit(0 if all((f.conf_int(terms=0) == before).all() for f in fits) else 1)
    print(os.waitpid(pid, 0)[1])
    """
    )
    assert run_python(code) == ["0"]
