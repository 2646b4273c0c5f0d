"""The part of a market's model that sells reserve and regulation."""

import pyomo.core as pyo

from markets.basics.pyomo_types import Block, Expression
from markets.solvers import measured


def define_services(model: Block) -> Expression:
    """Sell what members' devices hold, if the model has service prices, and return the revenue."""
    if not hasattr(model, "service_price"):
        return 0
    parts = [part for member in model.members for part in member.serving]
    held = [pyo.quicksum(part.reserve[t] for part in parts) for t in model.slots]
    held += [pyo.quicksum(part.up[t] + part.down[t] for part in parts) for t in model.slots]
    products = range(len(held))
    model.service = pyo.Var(products, bounds=lambda m, k: (0, m.service_limit[k]))
    model.service_held = pyo.Constraint(products, rule=lambda m, k: m.service[k] == held[k])
    revenue = pyo.quicksum(model.service_price[k] * model.service[k] for k in products)
    if not hasattr(model, "service_risk"):
        return model.hours * revenue

    model.threshold = pyo.Var(bounds=(0, None))
    model.beyond_threshold = pyo.Var(products, bounds=(0, None))
    measured(model.threshold, kw=1, price=1)
    measured(model.beyond_threshold, kw=1, price=1)

    @model.Constraint(products)
    def covers_shortfall(model: Block, k: int) -> Expression:
        """The dual of choosing the worst shortfalls within the budget (Bertsimas and Sim)."""
        cover = model.threshold + model.beyond_threshold[k]
        return cover >= model.service_risk[k] * model.service[k]

    worst = model.risk_budget * model.threshold + pyo.quicksum(model.beyond_threshold.values())
    return model.hours * (revenue - worst)
