"""The compiled kernels, which hold every loop over subjects.

One evaluation of a statistic passes through the subpackages in this order:

``order``
    Sorts the residuals at some slopes, and finds their tie groups and risk sets.
``equations``
    Turns that order into an estimating function: a term for each unit, their sum U, its variance V.
``likelihoods``
    Turns the terms into a statistic, for the data or for bootstrap resamples.
``searches``
    Repeats those steps over the parameters, to minimise a statistic or a convex loss.

Beside them stand ``blocks`` (sums over many terms), ``dense`` (moment matrices and Cholesky
solves), ``products`` (the covariates times a vector) and ``platform`` (vector instructions,
prefetching and Ctrl-C).

A module's ``.pyi`` documents what Python can call. The header of its ``.pyx`` gives the inputs,
outputs, sort order and formula. Its ``.pxd`` declares what other kernels can use, and explains each
field. A ``.pxd`` without a ``.pyx`` holds inline functions, which are compiled into their callers.

These words mean the same in every kernel:

row
    A row of the arrays that the kernel was given, which may stand for several identical subjects.
position
    An index into the sorted residuals. A row has one for its exit, and another if it enters late.
tie group
    The neighbouring positions of one stratum whose residuals are equal up to rounding error.
unit, copies
    An independent sampling unit, and the number of identical units that it stands for.
mass
    A position's copies times its weight. It is negative at an entry.
term
    What one position or unit adds to an estimating function: a vector of ``width`` numbers.
scratch
    A buffer that carries nothing from one call to the next, unless its owner says so.

Kernels release the GIL, hold no global state and reuse their workspace, so one kernel object serves
one thread. Arrays must be C-contiguous unless a signature says otherwise. The order of every sum is
fixed, so results do not depend on the processor.

Events and censorings follow each other unpredictably, and a mispredicted branch costs more than a
position's arithmetic. So inner loops multiply by the event flag, as the formulas do, or write an
entry and then advance by a flag. Each such loop is marked "branch-free".
"""

from importlib.util import find_spec

if find_spec("censel._core.dense") is None:
    raise ImportError(
        f"censel was imported from {__path__[0]}, a source folder whose kernels are not compiled. "
        "Python finds that folder first when it starts in the root of the clone. Run "
        "`pip install .` there and start Python in another folder, or run `pip install -e .` "
        "to compile in place."
    )
