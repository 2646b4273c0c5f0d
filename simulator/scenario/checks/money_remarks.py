"""What is valid in a scenario's contracts and investments, but may surprise its author."""

from collections.abc import Iterator, Mapping, Sequence

from agents.members.description import Description
from markets.basics.horizon import Horizon
from markets.kit.market import Market
from simulator.basics.errors import WARNING
from simulator.scenario.capital import Capital, investments
from simulator.scenario.scenario import appraised_together
from simulator.scenario.schema.settings import Settings

_MANY_REPEATS = 20


def money_remarks(
    members: Sequence[Description],
    groups: Mapping[str | None, list[str]],
    market: Market,
    settings: Settings,
    run: Horizon,
) -> Iterator[str]:
    yield from _on_contracts(members, market, run)
    staked = any("ownership" in member.model_fields_set for member in members)
    if staked and not any(member.shared for member in members):
        yield "Members' stake has no effect without a shared member."
    enveloped = settings.network and settings.network.control == "envelopes"
    if enveloped and any(member.shared for member in members):
        yield (
            f"{WARNING}The twins' envelopes leave room for the shared members too. Where they "
            "bind, reference_cost and saving are too high. A run without those members tells."
        )
    if settings.appraisal:
        assets = Capital(members, run, settings.discount_rate).assets
        yield from _on_appraisal(len(investments(assets, appraised_together(settings, groups))))


def _on_contracts(members: Sequence[Description], market: Market, run: Horizon) -> Iterator[str]:
    contracts = [each for each in {member.rates or run.rates for member in members} if each]
    windowed = [contract for contract in contracts if contract.peak_when is not None]
    if windowed and not any(contract.peak for contract in windowed):
        yield "A tariff's peak_when has no effect without a peak."
    keys = [k for k in ("blocks", "netting", "incentive") if any(getattr(c, k) for c in contracts)]
    if keys and not market.sees_margins:
        yield (
            f"This {market.kind} market plans on one price for all, without {' and '.join(keys)}. "
            "Bills include them."
        )


def _on_appraisal(count: int) -> Iterator[str]:
    if count > _MANY_REPEATS:
        yield (
            f"{WARNING}To find what {count:,} investments pay back, the run is repeated without "
            f"each, and so takes {count + 1:,} times as long. Set appraisal: populations to "
            "appraise the like devices of a population as one, or appraisal: false."
        )
    elif count:
        yield (
            f"To find what {count} investment{'s pay' if count > 1 else ' pays'} back, the run is "
            "repeated without each. Set appraisal: false to spare that."
        )
