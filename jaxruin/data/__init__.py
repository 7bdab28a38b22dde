"""Reading claims files. Internal: these names are not exported from `jaxruin`."""

from jaxruin.data.dates import Exposure
from jaxruin.data.errors import ClaimsFileError
from jaxruin.data.reader import ClaimsHistory, read_claims

__all__ = ["ClaimsFileError", "ClaimsHistory", "Exposure", "read_claims"]
