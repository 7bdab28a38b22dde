"""Reading claims files. Internal: these names are not exported from `jaxruin`."""

from .dates import Exposure
from .errors import ClaimsFileError
from .reader import ClaimsHistory, read_claims

__all__ = ["ClaimsFileError", "ClaimsHistory", "Exposure", "read_claims"]
