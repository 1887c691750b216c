"""What it is worth to measure the error of ISDF exchange, and to mend it."""

from typing import NamedTuple

from pwresp.ground.cost import ground_time
from pwresp.ground.model import Model
from pwresp.hamiltonian.exchange.cost import exact_time
from pwresp.hamiltonian.exchange.isdf.cost import fast_time
from pwresp.response.sternheimer.cost import least_memory, response_time
from pwresp.runtime import memory
from pwresp.units import HARTREE

# Budgets, set by judgement:
_MEASURING = 0.1  # the share of `fast_time` that may go into measuring the error
_GLANCE = 0.02  # the share of the job for a first look, where measuring takes long
_LONG = 3.0  # seconds, from which it counts as long
_THOROUGH = 3  # times the usual time, for the second sample of a small job
_SETTLED = 0.3  # of the tolerance: a smaller error needs no second sample
_SETTLED_QUICK = 0.5  # the same at a quick accuracy, with no margin beyond the twofold error of a small sample
_SECOND_QUICK = 5  # times the first look, for its second sample
_LOOSE = 0.05 / HARTREE  # a tolerance that allows 5 % in α
_AFFORDABLE = 20  # times the time of ISDF exchange, that may be spent on settling an uncertainty
_HOURS = 7200.0  # seconds
_ENLARGED = 2.0  # the growth of time and memory when ISDF exchange is enlarged


def exact_is_affordable(model: Model) -> bool:
    """Return whether the exact sum is cheap enough to settle what ISDF exchange leaves uncertain."""
    return bool(exact_time(model.sizes) < _AFFORDABLE * fast_time(model.sizes, model.accuracy))


def trusts_static_alpha(model: Model) -> bool:
    """Return whether a static α goes unmeasured, as a crystal's does at a quick and loose accuracy.

    To measure it would take longer than to solve for it. S_k is made from a static response, and so holds this one
    better than it holds a pole.
    """
    accuracy = model.accuracy
    return accuracy.is_quick and accuracy.tolerance >= _LOOSE and model.structure.dimensions == 3


def enlarging_pays(model: Model, times: int, *, symmetric: bool) -> bool:
    """Return whether ISDF exchange, enlarged so many times, still fits in memory and beats the exact sum."""
    growth = _ENLARGED**times
    fits = growth * least_memory(model) < memory.budget(model.settings.max_memory)
    return bool(fits and growth * fast_time(model.sizes, model.accuracy) < exact_time(model.sizes, symmetric=symmetric))


def may_be_mended(model: Model, earlier_passes: int) -> bool:
    """Return whether a result that misses its tolerance is to be found again.

    At a quick accuracy it is not, if that would take hours of exact sums. It then stands, with its measured error.
    """
    if not model.accuracy.is_quick or exact_time(model.sizes) < _HOURS:
        return True
    return enlarging_pays(model, earlier_passes + 1, symmetric=True)


class Stages(NamedTuple):
    """The seconds for each of two samples, and the error in Hartree below which the first settles the matter."""

    first: float
    second: float
    settled: float


def measuring_stages(model: Model, measurements: int) -> Stages:
    """Return the time for the two samples of each of so many measurements.

    A small sample can be off twofold, so it is trusted only far below the tolerance.
    """
    usual = _MEASURING * fast_time(model.sizes, model.accuracy)
    tolerance = model.accuracy.tolerance
    glance = _GLANCE * (ground_time(model) + response_time(model))
    if model.accuracy.is_quick and model.structure.dimensions == 3:
        return Stages(glance / measurements, _SECOND_QUICK * glance / measurements, _SETTLED_QUICK * tolerance)
    if usual > max(_LONG, 3 * glance):
        short = glance
        long = usual
    else:
        short = usual
        long = _THOROUGH * usual
    return Stages(short / measurements, long / measurements, _SETTLED * tolerance)
