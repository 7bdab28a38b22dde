"""Treaties applied to a model, and the best retention."""

from .ceding import net
from .retention import Cover, optimal_retention
from .treaties import ExcessOfLoss, QuotaShare

__all__ = ["Cover", "ExcessOfLoss", "QuotaShare", "net", "optimal_retention"]
