"""Why a cell has no answer, or what to know about the one it has."""

from enum import IntEnum


class Status(IntEnum):
    """The values of ``status``. They are stored in files: add to them, never renumber."""

    OK = 0
    NO_DATA = 1
    TOO_FEW_SAMPLES = 2
    CONSTANT = 3
    NON_POSITIVE = 4
    NOT_CONVERGED = 5
    TOO_FEW_REPLICATES = 6
    EVENT_OUTSIDE_SUPPORT = 7
    SHAPE_ON_BOUND = 8
    CONSTANT_OR_COLLINEAR_COVARIATE = 9
    FILL_VALUES_MASKED = 10
    NO_EVENT_VALUE = 11
    SURROGATE_USED = 12
    LEFT_OUT = 13
    COVARIATE_ORIGIN_TOO_FAR = 14
    INVALID_SYNTHESIS = 15
    TOO_FEW_MEMBERS = 16
    RETURN_PERIOD_BORROWED = 17
    TOO_FEW_BASELINE_MODELS = 18


# An interval from fewer than this share of the replicates describes the survivors only.
MIN_USABLE_SHARE = 0.5

# Fits with these have parameters.
KEPT = (Status.OK, Status.SHAPE_ON_BOUND, Status.FILL_VALUES_MASKED)
