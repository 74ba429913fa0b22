"""Models of real data, from the data sets that R, lifelines and scikit-survival come with.

Nothing is downloaded. The models of a package that is absent are skipped.
"""

from __future__ import annotations

import csv
import importlib
import io
import shutil
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import formulaic
import pandas as pd

MODELS = Path(__file__).with_name("real_models.csv")

NOT_INSTALLED = 3
"""The exit status of `R_EXPORT` when R lacks the package."""

R_EXPORT = f"""
asked <- commandArgs(TRUE)
if (!nzchar(system.file(package = asked[1]))) quit(status = {NOT_INSTALLED})
table <- getNamespaceInfo(asked[1], "lazydata")[[asked[2]]]
if (is.null(table)) table <- get(data(list = asked[2], package = asked[1]))
write.csv(table, row.names = FALSE)
"""


def _from_r(package: str, name: str) -> pd.DataFrame:
    if shutil.which("Rscript") is None:
        raise ImportError("R is not installed")
    command = ["Rscript", "-e", R_EXPORT.strip().replace("\n", "; "), package, name]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == NOT_INSTALLED:
        raise ImportError(f"R's {package} is not installed")
    done.check_returncode()
    return pd.read_csv(io.StringIO(done.stdout))


@cache
def _table(package: str, name: str) -> pd.DataFrame:
    if package in ("survival", "KMsurv"):
        table = _from_r(package, name)
    else:
        table = getattr(importlib.import_module(f"{package}.datasets"), f"load_{name}")()
        if package == "sksurv":
            covariates, outcome = table
            table = covariates.join(pd.DataFrame(outcome))
    # A formula needs names that Python accepts.
    table = table.rename(columns={"lambda": "lambda_"})
    return table.rename(columns=lambda name: name.replace(".", "_"))


def _prepared(model: dict[str, str]) -> pd.DataFrame:
    table = _table(model["package"], model["data"])
    if model["rows"]:
        table = table.query(model["rows"])
    frame = pd.DataFrame(formulaic.model_matrix(model["covariates"], table), dtype=float)
    outcome = {"time": table[model["time"]].astype(float), "event": table.eval(model["event"])}
    frame = frame.drop(columns="Intercept").join(pd.DataFrame(outcome)).dropna()
    frame["time"] = frame["time"].replace(0, frame["time"][frame["time"] > 0].min() / 2)
    return frame.reset_index(drop=True)


def real_models(only: str = "") -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the table of each model whose name holds ``only``.

    A table has the complete rows of the numeric covariates, then ``time`` and ``event``.
    A time of zero becomes half the smallest positive time.
    """
    for model in csv.DictReader(MODELS.read_text().splitlines()):
        name = f"{model['data']} {model['model']}".strip()
        if only in name:
            try:
                yield name, _prepared(model)
            except ImportError as error:
                print(f"Skipped {name}: {error}")
