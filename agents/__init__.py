"""Mesa agents that hold state and decide, and the forecasts and behaviours that guide them."""

from agents import learning as learning
from agents.behaviours import Behaviour, Situation
from agents.forecasts import Forecast, Outlook

__all__ = ["Behaviour", "Forecast", "Outlook", "Situation"]
