"""Published data sets with right-censored times.

Each loader returns a dict of NumPy arrays, which `censel.fit` takes as ``data=``, or a pandas
DataFrame with ``as_frame=True``. A missing value is NaN. Every call reads the data afresh, so
changing the arrays does not affect later calls.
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
"""The names that `load` takes."""


def load(name: str, *, as_frame: bool = False) -> Any:
    """Load a data set by name.

    Parameters
    ----------
    name : str
        One of `NAMES`. The loader with that name, such as `load_freireich`, describes the data.
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The columns of the data set.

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
    """Read a column as integers if it holds only digits, and otherwise as floats."""
    if all(cell.isdigit() for cell in cells):
        return np.array([int(cell) for cell in cells], dtype=np.int64)
    return np.array([float(cell) if cell else np.nan for cell in cells])


def load_freireich(*, as_frame: bool = False) -> Any:
    """Load the remission times of 42 leukaemia patients, given 6-mercaptopurine or a placebo.

    The data are from Freireich, Gehan and Frei (1963), as listed by Leurgans (1987).

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 42 rows, one for each patient, have these columns:

        - ``weeks``: the time in remission.
        - ``event``: 1 for a relapse, and 0 for a censored time.
        - ``treated``: 1 for 6-mercaptopurine, and 0 for the placebo.
    """
    return load("freireich", as_frame=as_frame)


def load_stanford1974(*, as_frame: bool = False) -> Any:
    """Load the survival times of the 69 patients given a heart transplant at Stanford by 1974.

    The data are from Crowley and Hu (1977), through ``jasa`` in R's survival package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 69 rows, one for each patient, have these columns:

        - ``days``: the time from the transplant. One time of 0 is recoded to 1.
        - ``event``: 1 for a death, and 0 for a censored time.
        - ``rejection``: 1 for a death by rejection. It is missing for 4 patients.
        - ``age``: the age in years.
        - ``t5``: the tissue mismatch score. It is missing for 4 patients.
    """
    return load("stanford1974", as_frame=as_frame)


def load_stanford1980(*, as_frame: bool = False) -> Any:
    """Load the survival times of the 184 patients given a heart transplant at Stanford by 1980.

    The data are from Miller and Halpern (1982), through ``stanford2`` in R's survival package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 184 rows, one for each patient, have these columns:

        - ``days``: the time from the transplant. One time of 0.5 is recoded to 1.
        - ``event``: 1 for a death, and 0 for a censored time.
        - ``age``: the age in years.
        - ``t5``: the tissue mismatch score. It is missing for 27 patients.
    """
    return load("stanford1980", as_frame=as_frame)


def load_bone_marrow(*, as_frame: bool = False) -> Any:
    """Load the survival times of 137 leukaemia patients after a bone marrow transplant.

    The data are from Klein and Moeschberger (1997), through ``bmt`` in R's KMsurv package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 137 rows, one for each patient, have these columns:

        - ``days``: the time from the transplant.
        - ``event``: 1 for a death, and 0 for a censored time.
        - ``fab``: 1 for acute myeloid leukaemia (AML) of French-American-British class 4 or 5, and
          0 otherwise.
        - ``group``: 1 for acute lymphoblastic leukaemia, 2 for low-risk AML, and 3 for high-risk
          AML.
        - ``patient_age``: the patient's age in years.
        - ``donor_age``: the donor's age in years.
        - ``age_product``: (``patient_age`` − 28) × (``donor_age`` − 28) / 100.
        - ``wait``: the days of waiting for the transplant, divided by 100.
    """
    return load("bone_marrow", as_frame=as_frame)


def load_wilms(*, as_frame: bool = False) -> Any:
    """Load a case-cohort sample of 1,154 children with Wilms' tumour.

    The sample has every child who relapsed, and a subcohort of the others. Fit it with
    ``weights="weight"``.

    The data are from Breslow and Chatterjee (1999), through ``nwtco`` in R's survival package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 1,154 rows, one for each child, have these columns:

        - ``days``: the time to relapse or censoring.
        - ``event``: 1 for a relapse, and 0 for a censored time.
        - ``unfavourable``: 1 for an unfavourable histology.
        - ``age_months``: the age in months.
        - ``stage``: the stage of the disease, from 1 to 4.
        - ``weight``: the sampling weight, which is 1 for every relapse and 5.93 for the other
          members of the subcohort.
    """
    return load("wilms", as_frame=as_frame)


def load_retinopathy(*, as_frame: bool = False) -> Any:
    """Load the times to loss of vision in both eyes of 197 diabetic patients.

    One eye of each patient was treated. The two eyes are not independent, so fit the data with
    ``cluster="patient"``.

    The data are from Huster, Brookmeyer and Self (1989), through ``retinopathy`` in R's survival
    package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 394 rows, one for each eye, have these columns:

        - ``patient``: the patient's number.
        - ``months``: the time to loss of vision or censoring.
        - ``event``: 1 for loss of vision, and 0 for a censored time.
        - ``treated``: 1 for laser treatment.
        - ``adult``: 1 for diabetes that began in adulthood.
        - ``risk``: the eye's risk score.
    """
    return load("retinopathy", as_frame=as_frame)


def load_channing(*, as_frame: bool = False) -> Any:
    """Load the lifetimes of 458 residents of a retirement centre.

    Each resident was observed only after moving in, so fit the data with ``entry="entry_months"``.
    Four residents with no follow-up are left out.

    The data are from Hyde (1977), through ``channing`` in R's KMsurv package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 458 rows, one for each resident, have these columns:

        - ``entry_months``: the age in months on moving in.
        - ``age_months``: the age in months at death or censoring.
        - ``event``: 1 for a death, and 0 for a censored time.
        - ``female``: 1 for a woman, and 0 for a man.
    """
    return load("channing", as_frame=as_frame)


def load_stanford_episodes(*, as_frame: bool = False) -> Any:
    """Load the follow-up of 103 candidates for a heart transplant at Stanford.

    The time before a transplant and the time after it are separate episodes. Fit the data with
    ``entry="start"`` and ``subject="patient"``.

    The data are from Crowley and Hu (1977), through ``heart`` in R's survival package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 172 rows, one for each episode, have these columns:

        - ``patient``: the patient's number.
        - ``start``: the day on which the episode starts.
        - ``stop``: the day on which it stops.
        - ``event``: 1 for a death at ``stop``, and 0 otherwise.
        - ``transplant``: 1 for an episode after the transplant.
        - ``age``: the age in years.
        - ``surgery``: 1 for a patient who had had surgery before.
    """
    return load("stanford_episodes", as_frame=as_frame)


def load_motors(*, as_frame: bool = False) -> Any:
    """Load a life test of the insulation of 40 motors, at four temperatures.

    Motors with identical results share a row, so fit the data with ``counts="count"``.

    The data are from Nelson and Hahn (1972), through ``imotor`` in R's survival package.

    Parameters
    ----------
    as_frame : bool, default False
        Return a pandas DataFrame in place of a dict of arrays.

    Returns
    -------
    dict of str to ndarray, or pandas.DataFrame
        The 16 rows, one for each group of identical motors, have these columns:

        - ``celsius``: the temperature of the test.
        - ``hours``: the time to failure or censoring.
        - ``event``: 1 for a failure, and 0 for a censored time.
        - ``count``: the number of motors.
    """
    return load("motors", as_frame=as_frame)
