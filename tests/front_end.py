"""Runs the front end alone, with the arguments and the defaults of `censel.fit`."""

from censel._frontend.dataset import read_dataset
from censel._frontend.transforms import apply_transform
from censel._study_design import KINDS, DesignOptions

DEFAULTS = {
    "data": None,
    "transform": "log",
    "missing": "raise",
    "allow_zeros": False,
    "rounded": False,
    "context": {},
}


def prepare(X, time=None, event=None, **options):
    design = DesignOptions(**{name: options.pop(name, None) for name in KINDS})
    return read_dataset(X, time, event, design=design, **DEFAULTS | options)


def transformed_times(dataset):
    return apply_transform(dataset.time, dataset.transform)
