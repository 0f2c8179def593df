"""Minimizes an expected risk over simulators, streams, tables and arrays, with nothing to tune."""

from importlib.metadata import version

from ._core import InputError
from ._estimators import Classifier, Regressor, load
from ._fit import fit
from ._minimize import estimate, minimize
from ._online import OnlineClassifier, OnlineRegressor
from ._samples import Infeasible

__version__ = version("riskmin")
__all__ = [
    "Classifier",
    "Infeasible",
    "InputError",
    "OnlineClassifier",
    "OnlineRegressor",
    "Regressor",
    "estimate",
    "fit",
    "load",
    "minimize",
]

# Pickles name a class by its module, and only this one is here to stay.
for _public in (Classifier, Regressor, OnlineClassifier, OnlineRegressor, Infeasible, InputError):
    _public.__module__ = __name__
