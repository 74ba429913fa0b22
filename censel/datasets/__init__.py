"""Published data sets with right-censored times.

Each loader returns a dict of fresh numpy arrays, with NaN for a missing value, which
`censel.fit` takes as ``data=``. With ``as_frame=True`` it returns a pandas DataFrame.
"""

import csv
from importlib import resources
from typing import Any

import numpy as np

from censel._optional import require

__all__ = [
    "NAMES",
    "load",
    "load_bone_marrow",
    "load_channing",
    "load_freireich",
    "load_motors",
    "load_retinopathy",
    "load_stanford1974",
    "load_stanford1980",
    "load_stanford_episodes",
    "load_wilms",
]

NAMES = (
    "bone_marrow",
    "channing",
    "freireich",
    "motors",
    "retinopathy",
    "stanford1974",
    "stanford1980",
    "stanford_episodes",
    "wilms",
)


def load(name: str, *, as_frame: bool = False) -> Any:
    """Load a data set by name.

    Parameters
    ----------
    name : str
        One of `NAMES`.
    as_frame : bool, default False
        Return a pandas DataFrame instead of a dict of arrays.

    Examples
    --------
    >>> from censel import datasets
    >>> list(datasets.load("freireich"))
    ['weeks', 'event', 'treated']
    """
    if name not in NAMES:
        raise ValueError(f"Unknown data set {name!r}. Choose from {', '.join(map(repr, NAMES))}.")
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = csv.reader(text.splitlines())
    columns = {label: _parse([row[j] for row in rows]) for j, label in enumerate(header)}
    return require("pandas").DataFrame(columns) if as_frame else columns


def _parse(cells: list[str]) -> np.ndarray:
    if all(cell.isdigit() for cell in cells):
        return np.array([int(cell) for cell in cells], dtype=np.int64)
    return np.array([float(cell or "nan") for cell in cells])


def load_freireich(*, as_frame: bool = False) -> Any:
    """Remission times of 42 leukaemia patients, given 6-mercaptopurine or a placebo.

    The columns are ``weeks`` in remission, ``event`` (1 for a relapse) and ``treated``
    (1 for 6-mercaptopurine).

    From Freireich, Gehan and Frei (1963), as listed by Leurgans (1987).
    """
    return load("freireich", as_frame=as_frame)


def load_stanford1974(*, as_frame: bool = False) -> Any:
    """The 69 patients who had a heart transplant at Stanford by 1974.

    The columns are ``days`` from transplant (one 0 is recoded to 1), ``event`` (1 for
    death), ``rejection`` (1 for death by rejection), ``age`` and the tissue mismatch score
    ``t5``. ``t5`` and ``rejection`` are missing for 4 patients.

    From Crowley and Hu (1977), through ``jasa`` in R's survival package.
    """
    return load("stanford1974", as_frame=as_frame)


def load_stanford1980(*, as_frame: bool = False) -> Any:
    """The 184 patients who had a heart transplant at Stanford by 1980.

    The columns are ``days`` from transplant (one 0.5 is recoded to 1), ``event`` (1 for
    death), ``age`` and the tissue mismatch score ``t5``, which is missing for 27 patients.

    From Miller and Halpern (1982), through ``stanford2`` in R's survival package.
    """
    return load("stanford1980", as_frame=as_frame)


def load_bone_marrow(*, as_frame: bool = False) -> Any:
    """Time to death of 137 leukaemia patients after a bone marrow transplant.

    The columns are ``days``, ``event`` (1 for death), ``fab`` (the French-American-British
    class), the disease ``group`` (1 to 3), ``patient_age``, ``donor_age``, ``age_product``,
    which is (patient − 28)(donor − 28)/100, and ``wait``, the days to transplant over 100.

    From Klein and Moeschberger (1997), through ``bmt`` in R's KMsurv package.
    """
    return load("bone_marrow", as_frame=as_frame)


def load_wilms(*, as_frame: bool = False) -> Any:
    """A case-cohort sample of 1,154 children with Wilms' tumour.

    The columns are ``days``, ``event`` (1 for a relapse), ``unfavourable`` (1 for that
    histology), ``age_months``, ``stage`` (1 to 4) and the sampling ``weight``: 1 for every
    relapse, and 5.93 for the other members of the subcohort.

    From Breslow and Chatterjee (1999), through ``nwtco`` in R's survival package.
    """
    return load("wilms", as_frame=as_frame)


def load_retinopathy(*, as_frame: bool = False) -> Any:
    """Time to loss of vision in both eyes of 197 diabetic patients, one eye of each treated.

    The columns are ``patient``, ``months``, ``event`` (1 for loss of vision), ``treated``
    (1 for laser treatment), ``adult`` (1 for adult onset) and the eye's ``risk`` score.

    From Huster, Brookmeyer and Self (1989), through ``retinopathy`` in R's survival package.
    """
    return load("retinopathy", as_frame=as_frame)


def load_channing(*, as_frame: bool = False) -> Any:
    """Lifetimes of 458 residents of a retirement centre, each seen only from moving in.

    The columns are the ages ``entry_months`` and ``age_months`` at entry and at exit, ``event``
    (1 for death) and ``female``. Four residents with no follow-up are left out.

    From Hyde (1977), through ``channing`` in R's KMsurv package.
    """
    return load("channing", as_frame=as_frame)


def load_stanford_episodes(*, as_frame: bool = False) -> Any:
    """103 candidates for a heart transplant at Stanford, in 172 episodes before and after it.

    The columns are ``patient``, the days ``start`` and ``stop``, ``event`` (1 for death at
    ``stop``), ``transplant`` (1 after it), ``age`` in years and ``surgery`` (1 for an earlier one).

    From Crowley and Hu (1977), through ``heart`` in R's survival package.
    """
    return load("stanford_episodes", as_frame=as_frame)


def load_motors(*, as_frame: bool = False) -> Any:
    """A life test of the insulation of 40 motors at four temperatures, in 16 rows.

    The columns are ``celsius``, ``hours``, ``event`` (1 for a failure) and the ``count`` of
    identical motors.

    From Nelson and Hahn (1972), through ``imotor`` in R's survival package.
    """
    return load("motors", as_frame=as_frame)
