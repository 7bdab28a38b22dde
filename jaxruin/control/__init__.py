"""Choosing strategies and parameters.

This namespace holds the policies that minimise ruin by reacting to the surplus. The best barrier,
threshold and bands, and `optimize`, are at the top level.
"""

from .investment import InvestmentPolicy, optimal_investment
from .reinsurance import ReinsurancePolicy, optimal_reinsurance

__all__ = ["InvestmentPolicy", "ReinsurancePolicy", "optimal_investment", "optimal_reinsurance"]
