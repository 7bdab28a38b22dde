from .investment import InvestmentPolicy, optimal_investment
from .reinsurance import ReinsurancePolicy, optimal_reinsurance

__all__ = ["InvestmentPolicy", "ReinsurancePolicy", "optimal_investment", "optimal_reinsurance"]
