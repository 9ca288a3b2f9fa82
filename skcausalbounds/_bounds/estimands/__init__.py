"""The measures of an effect, each one class: the difference, the risk ratio and the odds ratio."""

from .difference import Difference
from .odds_ratio import OddsRatio
from .risk_ratio import RiskRatio

DIFFERENCE = Difference()
RISK_RATIO, ODDS_RATIO = RATIOS = RiskRatio(), OddsRatio()
