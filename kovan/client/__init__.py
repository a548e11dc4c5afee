"""A client for a Kovan service. Importing it loads neither Numba nor SQLAlchemy."""

from kovan.client._client import Client
from kovan.client._documents import (
    Best,
    Dataset,
    Experiment,
    Fit,
    Front,
    History,
    Job,
    Recommendation,
    Summary,
    Trial,
    TrialBatch,
    TrialRecord,
)
from kovan.client._errors import (
    AuthenticationError,
    InvalidRequestError,
    JobFailedError,
    KovanError,
    NotFoundError,
    UnavailableError,
)

__all__ = [
    "AuthenticationError",
    "Best",
    "Client",
    "Dataset",
    "Experiment",
    "Fit",
    "Front",
    "History",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "KovanError",
    "NotFoundError",
    "Recommendation",
    "Summary",
    "Trial",
    "TrialBatch",
    "TrialRecord",
    "UnavailableError",
]
