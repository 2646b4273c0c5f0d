"""Mesa agents that hold state and decide, and the forecasts and behaviours that guide them."""

from typing import TYPE_CHECKING

from agents import learning as learning
from agents import social as social
from agents.behaviours import Behaviour
from agents.contacts import Contact
from agents.forecasts import Forecast, Outlook
from agents.policy import Policy
from agents.situation import PastDay, Situation
from markets.basics.lazy import on_first_use

if TYPE_CHECKING:
    from agents.bidding import Microgrid
    from agents.car import Car
    from agents.dso import DSO
    from agents.member import Member
    from agents.operator import CommunityManager
    from agents.roles import CHPUnit, Consumer, Producer, Prosumer

__all__ = [
    "DSO",
    "Behaviour",
    "CHPUnit",
    "Car",
    "CommunityManager",
    "Consumer",
    "Contact",
    "Forecast",
    "Member",
    "Microgrid",
    "Outlook",
    "PastDay",
    "Policy",
    "Producer",
    "Prosumer",
    "Situation",
]

# Checking a scenario needs no Mesa.
__getattr__ = on_first_use(
    __name__,
    {
        "bidding": ["Microgrid"],
        "car": ["Car"],
        "dso": ["DSO"],
        "member": ["Member"],
        "operator": ["CommunityManager"],
        "roles": ["CHPUnit", "Consumer", "Producer", "Prosumer"],
    },
)
