"""Validates a scenario section by section, so that all its faults are told together."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from agents.behaviour.behaviours import Behaviour
from agents.members.description import Description
from markets.basics.horizon import Horizon
from markets.basics.schema import faults_of, suggest
from markets.devices import Device
from markets.kit.data import lost_load
from markets.kit.data.member_keys import MemberKeys
from markets.kit.market import Market
from simulator.basics import limits, memory
from simulator.basics.errors import WARNING, InputError
from simulator.basics.timing import Time
from simulator.reading import Library
from simulator.scenario.capital import storage_kwh
from simulator.scenario.checks.findings import Findings
from simulator.scenario.checks.money_remarks import money_remarks
from simulator.scenario.checks.plausibility import member_doubts, price_doubts
from simulator.scenario.checks.remarks import remarks
from simulator.scenario.expansion.buses import bus_faults, spread
from simulator.scenario.expansion.installing import (
    having_adopted,
    installations,
    named_apart,
    with_prices,
    with_prospects,
)
from simulator.scenario.expansion.member_table import MemberTable, Rows
from simulator.scenario.expansion.population import Entry, Expander
from simulator.scenario.expansion.ratings import PARTLY_RATED
from simulator.scenario.expansion.series import SeriesReader
from simulator.scenario.expansion.tariff_book import TariffBook
from simulator.scenario.scenario import Scenario
from simulator.scenario.schema.calendars import Holidays, holidays_in
from simulator.scenario.schema.events import Event, may_be_inside
from simulator.scenario.schema.settings import Settings
from simulator.scenario.text.document import Document, read_document
from simulator.scenario.text.overrides import with_value

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario
_MOST_DOUBTS = 5


def load_scenario(source: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and validate a YAML or JSON file, a mapping, or an earlier scenario.

    `overrides` sets values by dotted key, such as `{"market.fee": 0.02}`.
    Raises `InputError` with every fault that is found.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    return build(*opened(source, overrides))


def as_document(source: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    return Document(source) if isinstance(source, Mapping) else read_document(Path(source))


def opened(source: ScenarioLike, overrides: Mapping[str, Any] | None) -> tuple[Document, Library]:
    """A scenario's data with overrides, and a library for its files, before validation."""
    document = source.document if isinstance(source, Scenario) else as_document(source)
    library = source.library if isinstance(source, Scenario) else Library(document.folder)
    if not isinstance(document.data, Mapping):
        raise InputError(
            f"{document.name}: a scenario needs the keys time, tariff, market, members"
        )
    if "scenario" in document.data and "members" not in document.data:
        raise InputError(f"{document.name}: this is a sweep. Run it with: wattfair sweep")
    return _changed(document, overrides), library


def _changed(document: Document, overrides: Mapping[str, Any] | None) -> Document:
    """Sections are replaced before the keys inside them are set, so that no value is lost."""
    for key, value in sorted((overrides or {}).items(), key=lambda item: item[0].count(".")):
        document = replace(document, data=with_value(document.data, key, value))
    return document


def build(
    document: Document, library: Library, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Validate opened data. Scenarios that share a library parse each file once between them."""
    try:
        return _Loader(_changed(document, overrides), library).load()
    except MemoryError:
        pass  # Outside this clause, what was read so far is freed.
    raise InputError(f"{document.name}: it does not fit into memory. {memory.ADVICE}")


class _Loader(Findings):
    def __init__(self, document: Document, library: Library) -> None:
        super().__init__(document, {"files": library})
        self.library = library
        self.doubts: list[str] = []
        self.notes: list[str] = []
        library.begin()

    def load(self) -> Scenario:
        time = self.quietly(Time.model_validate, self.data.get("time"))
        currency = str(self.data.get("currency", Settings.model_fields["currency"].default))
        reader = SeriesReader(time and self.slots(time), self.library, currency)
        self.context["series"] = reader
        self.tariffs = TariffBook(self.data, self.context, self.quietly)
        if self.tariffs.common:
            reader.with_tariff(self.tariffs.common, self.tariffs.itemised)
            buy = self.tariffs.common.buy
            self.doubts += price_doubts(buy, reader.source_of(buy), currency)
        run = reader.run and replace(reader.run, part_days=_has_part_days(time, reader.run))
        try:
            settings = Settings.model_validate(self.data, context=self.context)
        except ValidationError as error:
            self.add(faults_of(error))
            settings = self.quietly(Settings.model_validate, self.data)
        market = (
            settings.market if settings else self.quietly(Market.select, self.data.get("market"))
        )
        self.context["member_keys"] = market.Member if market else MemberKeys
        network = settings and settings.network
        if market and network:
            market = market.on_network(network)
        entries = self.expand(settings.seed if settings else 0, run)
        if grid := network.feeder.grid if network else market and market.grid:
            spread(entries, grid)
        members = [(entry, self.member(entry, settings, run)) for entry in entries]
        valid = [(entry, member) for entry, member in members if member]
        groups = self.groups(valid)
        if network and not (market and market.grid is grid):
            for entry, member in valid:
                self.blame(entry, bus_faults(member, network.feeder.grid), member.name)
        if run and market:
            market = market.replace(seed=settings.seed if settings else 0)
            market = market.replace(solver=(settings and settings.solver) or market.solver)
            market = market.prepared([member for _, member in valid], run)
            complete = len(valid) == len(members) and (settings or "network" not in self.data)
            events = settings.events if settings else ()
            self.check_market(market, valid, run, bool(complete), events)
        elif run:
            self.check_members(valid, run, lambda member: member)
        if run and settings and len(valid) == len(members):
            self.check_settings(settings, valid, groups, run)
        if self.faults or not (run and market and settings):
            raise InputError(*self.messages())
        descriptions = tuple(member for _, member in valid)
        if "lost_load_value" not in settings.imbalance.model_fields_set:
            value = lost_load.default_value(descriptions, run)
            settings = settings.replace(imbalance=settings.imbalance.replace(lost_load_value=value))
        notes = [
            *self.document.notes,
            *self.library.notes,
            *remarks(descriptions, market, settings, run),
            *money_remarks(descriptions, groups, market, settings, run),
            *self.notes,
            *_few(self.doubts),
        ]
        return Scenario(
            name=settings.name or Path(self.document.name).stem,
            market=market,
            members=descriptions,
            notes=tuple(dict.fromkeys(notes)),
            run=run,
            settings=settings,
            groups=groups,
            document=self.document,
            library=self.library,
            inputs=dict(self.library.checksums),
        )

    def slots(self, time: Time) -> Horizon:
        given = self.data.get("holidays")
        holidays = given and self.quietly(TypeAdapter(Holidays).validate_python, given)
        run = time.horizon()
        return replace(run, holidays=holidays_in(holidays, run)) if holidays else run

    def table(self, member: Any, origin: int) -> Rows | None:
        """The rows that an entry stands for, if it names a table and that can be read."""
        place, keys = ("members", origin), MemberTable.input_keys()
        try:
            source = MemberTable.model_validate({k: v for k, v in member.items() if k in keys})
            rows = Rows(member, source, self.library)
        except ValidationError as error:
            self.add(faults_of(error), place)
        except (InputError, LookupError) as error:
            self.add([(("table",), str(error))], place)
        else:
            faults = rows.faults + [(("count",), "a table's rows are its count")] * (
                "count" in member
            )
            self.add(faults, place)
            return None if faults else rows
        return None

    def expand(self, seed: int, run: Horizon | None) -> list[Entry]:
        listed = self.data.get("members")
        listed = listed if isinstance(listed, list | tuple) else []
        expander = Expander(seed)
        tables = {
            origin: self.table(member, origin)
            for origin, member in enumerate(listed)
            if isinstance(member, Mapping) and "table" in member
        }
        sizes = [
            len(tables[origin] or ()) if origin in tables else expander.size(member, origin)
            for origin, member in enumerate(listed)
        ]
        count, slots = sum(sizes), run.slots if run else 1
        entries: list[Entry] = []
        if count > limits.MEMBERS:
            self.add([(("members",), f"{count:,} members pass the limit of {limits.MEMBERS:,}")])
        elif count * slots > limits.MEMBER_SLOTS:
            cause = (
                f"{count:,} members in {slots:,} slots pass the limit of {limits.MEMBER_SLOTS:,}"
            )
            self.add([(("members",), f"{cause} member-slots. Split the run.")])
        else:
            for origin, (member, size) in enumerate(zip(listed, sizes, strict=True)):
                try:
                    if origin not in tables:
                        entries += expander.expand(member, origin, size)
                    elif rows := tables[origin]:
                        entries += expander.from_table(rows, origin)
                except InputError as error:
                    self.add([(("members", origin, "table"), str(error))])
        self.add(expander.faults)
        if shortage := memory.shortage([entry.data for entry in entries], slots):
            self.add([(("members",), shortage)])
            entries = []
        if (self.faults.get(("members",)) and not entries) or None in tables.values():
            raise InputError(*self.messages())
        return entries

    def member(
        self, entry: Entry, settings: Settings | None, run: Horizon | None
    ) -> Description | None:
        try:
            member = Description.model_validate(entry.data, context=self.context)
        except ValidationError as error:
            self.blame(entry, faults_of(error))
            member = self.quietly(Description.model_validate, entry.data)
        if not (member and run):
            return member
        self.doubts += member_doubts(member, run, self.context["series"].source_of)
        seed = settings.seed if settings else 0
        member = self.with_installations(
            member, entry, settings.events if settings else (), run, seed
        )
        member = self.with_ratings(with_prospects(member, entry), entry)
        member = with_prices(member.replace(rates=self.tariffs.of(member)), run)
        if member.prospects:
            self.blame(entry, member.faults())
        self.blame(entry, self.tariffs.contradictions(member))
        forecast = member.forecast or (settings and settings.forecast)
        return member.over(run, not (forecast and forecast.errs), seed)

    def with_installations(
        self, member: Description, entry: Entry, events: Sequence[Event], run: Horizon, seed: int
    ) -> Description:
        for event, data, first_slot in installations(entry, events, run):
            expander, place = Expander(seed), ("events", event, "device")
            try:
                device = Device.select(expander.installed(data, entry, event), self.context)
            except ValidationError as error:
                self.add(faults_of(error), place)
                continue
            self.add((place, cause) for _, cause in expander.faults)
            if device.name in member.device_names:
                self.add(
                    [(("name",), f'member "{member.name}" has a "{device.name}" already')], place
                )
            device = named_apart(device, member.device_names).replace(owned_from=first_slot)
            entry.installed[len(member.devices)] = event
            member = member.replace(devices=(*member.devices, device))
        return member

    def with_ratings(self, member: Description, entry: Entry) -> Description:
        """An investment per kW counts a profile's rated power, which its values do not show."""
        ratings, devices = self.context["series"].ratings, list(member.devices)
        for number, device in enumerate(devices):
            if not (terms := device.investment):
                continue
            if terms.per_kwh and storage_kwh(device) is None:
                place = entry.place(("devices", number, "investment", "per_kwh"))
                self.add([(place, f"a {device.kind} has no capacity_kwh or tank_kwh")])
            if terms.kw is None and (rating := ratings.of_device(device)):
                devices[number] = device.replace(investment=terms.replace(kw=rating.kw))
                if terms.per_kw and not rating.is_stated:
                    self.notes.append(PARTLY_RATED.format(kind=device.kind))
        ratings.clear()
        return member.replace(devices=tuple(devices))

    def groups(self, members: list[tuple[Entry, Description]]) -> dict[str | None, list[str]]:
        groups: dict[str | None, list[str]] = defaultdict(list)
        seen = Counter[str]()
        for entry, member in members:
            seen[member.name] += 1
            if seen[member.name] == 2:
                self.blame(entry, [(("name",), f'another member is named "{member.name}"')])
            for name in {None, member.name, entry.population}:
                groups[name].append(member.name)
        if members and all(member.shared for _, member in members):
            self.add([(("members",), "every member is shared, so nobody is left to own them")])
        elif any(m.shared for _, m in members) and not any(
            m.ownership for _, m in members if not m.shared
        ):
            self.add([(("members",), "every stake is 0, so nobody owns the shared members")])
        for entry, member in members:
            if member.shared and "ownership" in member.model_fields_set:
                self.blame(entry, [(("stake",), "a shared member has no stake. Its owners have.")])
        return dict(groups)

    def check_members(
        self, members: list[tuple[Entry, Description]], run: Horizon, equip: Callable
    ) -> None:
        for entry, member in members:
            faults = list(equip(member).faults_over(run))
            if member.prospects and not faults:
                faults += equip(having_adopted(member)).faults_over(run)
            self.blame(entry, faults, member.name)

    def check_market(
        self,
        market: Market,
        members: list[tuple[Entry, Description]],
        run: Horizon,
        complete: bool,
        events: Sequence[Event],
    ) -> None:
        self.check_members(members, run, market.equip)
        offers = [market.equip(_with_presence(*each, events, run)) for each in members]
        for place, cause in market.refusals(offers, run):
            if place[0] == "members":
                entry, member = members[int(place[1])]
                self.blame(entry, [(place[2:], cause)], member.name)
            elif complete:  # It might be about a member that is missing for its own faults.
                self.add([(place, cause)])
        if complete and not self.faults:
            self.add(market.memory_faults(offers, run, memory.room()))

    def check_settings(
        self,
        settings: Settings,
        members: list[tuple[Entry, Description]],
        groups: Mapping[str | None, list[str]],
        run: Horizon,
    ) -> None:
        self.add(settings.gates.faults_over(run), ("gates",))
        named = {member.name: member for _, member in members}
        self.add(settings.social.faults_among(list(named.values())), ("social",))
        for number, event in enumerate(settings.events):
            if event.member not in groups:
                cause = (
                    f'there is no "{event.member}". {suggest(event.member, filter(None, groups))}'
                )
                self.add([(("member",), cause)], ("events", number))
            concerned = [named[name] for name in groups.get(event.member, [])]
            self.add(event.faults_over(run, concerned), ("events", number))


def _with_presence(
    entry: Entry, member: Description, events: Sequence[Event], run: Horizon
) -> Description:
    names = None, member.name, entry.population
    own = [event for event in events if event.kind in ("join", "leave") and event.member in names]
    if not own or any(type(each).joins is not Behaviour.joins for each in member.behaviour):
        return member
    return member.replace(may_be_inside=may_be_inside(own, run))


def _few(doubts: list[str]) -> list[str]:
    more = [f"{len(doubts) - _MOST_DOUBTS} more series are as doubtful."] * (
        len(doubts) > _MOST_DOUBTS
    )
    return [WARNING + doubt for doubt in [*doubts[:_MOST_DOUBTS], *more]]


def _has_part_days(time: Time, run: Horizon) -> bool:
    """Some `slots` within one date stand for a whole day, as in the papers' small cases."""
    return len(run.days) > 1 or time.days is not None
