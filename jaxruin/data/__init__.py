"""Reading claims files; saving and loading models."""

from .errors import ClaimsFileWarning, options_as_flags
from .history import ClaimsHistory
from .reader import read_claims

__all__ = ["ClaimsFileWarning", "ClaimsHistory", "options_as_flags", "read_claims"]
