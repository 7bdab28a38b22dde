from .errors import ClaimsFileWarning, options_as_flags
from .history import ClaimsHistory
from .reader import read_claims
from .saving import load, save

__all__ = ["ClaimsFileWarning", "ClaimsHistory", "load", "options_as_flags", "read_claims", "save"]
