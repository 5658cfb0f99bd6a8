"""What the model is: its specification, prior, data, shapes, aggregation, noise and simulation."""

from vi_engine.model.model import Model
from vi_engine.model.prior import Prior
from vi_engine.model.simulation import Simulation, simulate
from vi_engine.support.errors import ConvergenceWarning, DataWarning, InputError

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "Model",
    "Prior",
    "Simulation",
    "simulate",
]
