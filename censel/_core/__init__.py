"""Compiled kernels: every loop over subjects.

Kernels release the GIL, hold no global state and reuse their workspace, so one kernel object
serves one thread.
"""

from importlib.util import find_spec

if find_spec("censel._core.dense") is None:
    raise ImportError(
        f"censel was imported from {__path__[0]}, a source folder whose kernels are not compiled. "
        "Python finds that folder first when it starts in the root of the clone. Run "
        "`pip install .` there and start Python in another folder, or run `pip install -e .` "
        "to compile in place."
    )
