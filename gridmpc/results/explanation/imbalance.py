"""Why load was shed, and why renewables were curtailed.

Both are asked the same way: which devices had room to make up for it, and what kept them from it?
Each obstacle takes as many of the megawatts as it explains, and passes on the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmpc.results.explanation import conditions
from gridmpc.results.explanation.findings import Finding, clauses, listed_by_size, mw_text
from gridmpc.results.explanation.limits import BindingLimits, Limit
from gridmpc.results.explanation.operation import MIN_PRICE, UP, Operation, Room
from simulator.data.arrays import Array
from simulator.network.dc import dc_network

MIN_SHARE = 0.01
"""A cause that explains a smaller share of a step's amount is not told apart from the next."""


@dataclass(eq=False)
class Imbalance:
    """The load shed, or the power curtailed, in one interconnection and step.

    Shedding is made up for by moving devices up, and curtailment by moving them down. Its *sites*
    are buses or renewables. `left_mw` is what no cause has taken yet, by site.
    """

    limits: BindingLimits
    room: Room
    step: int
    rows: Array
    """The sites' rows in the table of buses or of renewables."""
    left_mw: Array
    price: Array
    """By site: the $/MWh at which its amount is valued."""
    bid: float
    """The marginal cost beyond which it does not pay to move a unit instead."""

    def findings(self) -> Iterator[Finding]:
        is_blocked = np.zeros(len(self._device_bus), bool)
        yield from self._connections(is_blocked)
        yield from self._congestion(is_blocked)
        if not self.left_mw.any():
            return
        run, step, room = self.run, self.step, self.room
        units = run.grid.generators
        is_free = self.inside[units.bus] & ~is_blocked[: len(units)]
        reserved = room.reserved[:, step] * is_free * self._pays
        unused = self._device_mw * ~(is_blocked | self._is_battery)
        unused[: len(units)] -= reserved
        yield from self._unused_room(unused)
        if names := listed_by_size(units.name, reserved, run.tolerance_mw):
            detail = f"the {mw_text(reserved.sum())} of room in {names} was held as reserve"
            yield from self._take("reserve", reserved.sum(), detail)
        costly = room.units[:, step] * is_free * ~self._pays
        if names := listed_by_size(units.name, costly, run.tolerance_mw):
            detail = f"{names} could have {self._moved(costly.sum())}, but at no saving"
            yield from self._take("cost", costly.sum(), detail)
        yield from self._separation()
        if not self.left_mw.any():
            return
        if not self.is_shed:
            detail = conditions.surplus(run, room, step, self.inside)
            yield from self._take(
                "surplus",
                np.inf,
                clauses(detail, conditions.full_branches(self.limits, step, self.inside)),
            )
            return
        slow = room.ramp_limited[:, step] * is_free
        yield from self._take("ramp", slow.sum(), conditions.ramp(run, slow, step, self.inside))
        detail = conditions.capacity(run, room, step, self.inside)
        yield from self._take("capacity", np.inf, detail)

    def unforeseen_surplus(self) -> Iterator[Finding]:
        """The findings on what the plant curtailed, once no unit of the AC island could fall."""
        yield from self._connections(np.zeros(len(self._device_bus), bool))
        yield from self._separation()
        run, island = self.run, self.run.island[:, self.step]
        inside = np.isin(island, island[self.bus])
        state = conditions.surplus(run, self.room, self.step, inside)
        yield from self._take("surplus", np.inf, state)

    @property
    def run(self) -> Operation:
        return self.limits.run

    @property
    def names(self) -> Array:
        grid = self.run.grid
        return np.asarray((grid.buses if self.is_shed else grid.renewables).name[self.rows])

    @property
    def bus(self) -> Array:
        return self.rows if self.is_shed else self.run.grid.renewables.bus[self.rows]

    @property
    def is_shed(self) -> bool:
        return self.room.direction == UP

    @cached_property
    def inside(self) -> Array:
        """Whether each bus is in this interconnection."""
        place = self.run.interconnection[:, self.step]
        return np.asarray(place == place[self.bus[0]])

    @cached_property
    def _pays(self) -> Array:
        """Whether moving each unit would have cost less than shedding or curtailing."""
        return self.room.direction * (self.bid - self.room.unit_cost[:, self.step]) > 1e-6

    @cached_property
    def _is_optimised(self) -> bool:
        return bool(np.isfinite(self.run.price_spread[self.step]))

    @cached_property
    def _device_name(self) -> Array:
        grid = self.run.grid
        return np.concatenate([grid.generators.name, grid.renewables.name, grid.storage.name])

    @cached_property
    def _is_battery(self) -> Array:
        count = len(self._device_bus)
        return np.arange(count) >= count - len(self.run.grid.storage)

    @cached_property
    def _device_bus(self) -> Array:
        grid = self.run.grid
        return np.concatenate([grid.generators.bus, grid.renewables.bus, grid.storage.bus])

    @cached_property
    def _device_mw(self) -> Array:
        """The useful room of the units, then the renewables, then the batteries."""
        room, step = self.room, self.step
        each = room.units[:, step] * self._pays, room.renewables[:, step], room.storage[:, step]
        mw = np.concatenate(each) * self.inside[self._device_bus]
        return np.where(mw > self.run.tolerance_mw, mw, 0)

    @cached_property
    def _counterpart_mw(self) -> Array:
        """By bus, what the sites would trade with: capacity for a load, and demand for a plant."""
        if not self.is_shed:
            return np.asarray(self.run["demand"][:, self.step].clip(0))
        grid = self.run.grid
        capacity = self.run.capacity_mw[:, self.step] * self.run.units_in_service[:, self.step]
        available = self.run["renewable_available"][:, self.step]
        at_buses = grid.at_buses(grid.generators.bus, capacity)
        return np.asarray(at_buses + grid.at_buses(grid.renewables.bus, available))

    def _push(self, limit: Limit, bus: Array) -> Array:
        """MW towards the limit per MW of relief for each site from each of these buses, or 0 where
        that is too little to matter."""
        push = self.room.direction * (limit.effect[bus] - limit.effect[self.bus, None])
        return np.asarray(push * (push >= limit.min_effect))

    def _connections(self, is_blocked: Array) -> Iterator[Finding]:
        """Explain by the limits on injections that bound. One explains all the curtailment behind
        it, or as much shedding as the room behind it, whose devices it marks in `is_blocked`."""
        side, weights = self.run.limit_side[:, self.step], self.run.grid.limit_weights
        for row in np.flatnonzero(side).tolist():
            limit = self.limits.stated(row, self.step)
            kinds = "generator", "renewable", "storage"
            behind = {kind: side[row] * weights[kind][row] > 0 for kind in kinds}
            if not self.is_shed:
                where = behind["renewable"][self.rows]
                yield from self._take("limit", np.inf, limit.text, limit.name, where)
            elif len(held := np.flatnonzero(np.hstack(list(behind.values())) * self._device_mw)):
                is_blocked[held], detail = True, clauses(limit.text, self._room_beyond(held))
                yield from self._take("limit", self._device_mw[held].sum(), detail, limit.name)

    def _congestion(self, is_blocked: Array) -> Iterator[Finding]:
        """Give each site to the limit that most stood between it and the devices with room, and
        mark those devices in `is_blocked`.

        A limit explains as much as the room beyond it. If it parts a site from most of the grid, it
        also explains the rest, but for what the units' minimum outputs would have curtailed anyway.
        """
        devices = np.flatnonzero(self._device_mw * ~is_blocked)
        if not len(devices) or not self.left_mw.any() or not (limits := self.limits.at(self.step)):
            return
        mw, buses = self._device_mw[devices], np.flatnonzero(self.inside)
        pushes = [self._push(limit, self._device_bus[devices]) for limit in limits]
        scores = np.array([x.weight * push @ mw for x, push in zip(limits, pushes, strict=True)])
        chosen = np.where(scores.any(axis=0), scores.round(6).argmax(axis=0), -1)
        room, size = self._usable_mw()[devices], self._counterpart_mw[buses]
        for index in np.unique(chosen[chosen >= 0]):
            limit, push, is_own = limits[index], pushes[index], chosen == index
            is_beyond = push[is_own].any(axis=0)
            is_blocked[devices[is_beyond]] = True
            is_behind = is_own & ((self._push(limit, buses) > 0) @ size >= size.sum() / 2)
            beyond_mw = room @ is_beyond
            most = max(beyond_mw, self.left_mw @ is_behind - self._minimum_output_mw())
            most = min(most, self.left_mw @ is_own)
            room[is_beyond] *= max(1 - most / beyond_mw, 0) if beyond_mw else 0
            detail = clauses(limit.text, self._room_beyond(devices[is_beyond]))
            if limit.margin_mw > self.run.tolerance_mw:
                mean_push = (push @ mw)[is_own] / ((push > 0) @ mw)[is_own]
                freed = limit.margin_mw / np.average(mean_push, weights=self.left_mw[is_own])
                before = self.left_mw.sum()
                yield from self._take("margin", min(freed, most), detail, limit.name, is_own)
                most -= before - self.left_mw.sum()
            yield from self._take(limit.cause, most, detail, limit.name, is_own)

    def _usable_mw(self) -> Array:
        """The devices' room. Batteries use none for what the plan curtailed as a surplus, which is
        where its price at the plant's bus is no lower than its mean price."""
        run, mw, planned = self.run, self._device_mw, self._planned_mw
        if not planned.any() or not (stored := mw @ self._is_battery):
            return mw
        discount = run["price_planned"][self.step] - run["price_day_ahead"][self.bus, self.step]
        wanted = (self.left_mw - planned * (discount <= MIN_PRICE)).clip(0).sum()
        return np.where(self._is_battery, min(wanted / stored, 1) * mw, mw)

    def _minimum_output_mw(self) -> float:
        """The most curtailment that the running units' lowest outputs can account for."""
        low = self.run.output_range[0][:, self.step].clip(0)
        return 0.0 if self.is_shed else float(low @ self.inside[self.run.grid.generators.bus])

    def _room_beyond(self, devices: Array) -> str:
        """A clause on the room of these devices. Batteries are named only if no other has any."""
        if len(others := devices[~self._is_battery[devices]]):
            devices = others
        names = listed_by_size(self._device_name[devices], mw := self._device_mw[devices], 0)
        return f"beyond it, {names} could have {self._moved(mw.sum())}"

    def _moved(self, mw: float) -> str:
        return f"given {mw_text(mw)} {'more' if self.is_shed else 'less'}"

    def _unused_room(self, unused_mw: Array) -> Iterator[Finding]:
        """Explain what devices could have made up for, with no flow limit in their way."""
        if not (devices := listed_by_size(self._device_name, unused_mw, self.run.tolerance_mw)):
            return
        total = unused_mw.sum()
        room = f"{devices} could have {self._moved(total)}"
        if (planned := np.minimum(self._planned_mw, self.left_mw)).any():
            detail = f"the day-ahead plan's cap was kept, though {room}"
            yield from self._take("plan", min(total, planned.sum()), detail, where=planned > 0)
            total -= planned.sum()
        island = self.run.island[:, self.step]
        if not np.isin(island[self._device_bus[unused_mw > 0]], island[self.bus]).any():
            detail = f"HVDC links kept their setpoints, though beyond them {room}"
            yield from self._take("link", total, detail)
        elif sag := conditions.low_voltage(self.run, self.step, self.inside):
            yield from self._take("voltage", total, clauses(sag, room))
        else:
            yield from self._take("dispatch", total, f"{room}; the trace shows no limit in the way")

    @cached_property
    def _planned_mw(self) -> Array:
        """By site, what was curtailed above the day-ahead plan's cap, which `uc-gsf` keeps."""
        run, none = self.run, np.zeros(len(self.names))
        if self.is_shed or self._is_optimised or "renewable_planned" not in run.trace:
            return none
        at = self.rows, self.step
        planned, forecast = run["renewable_planned"][at], run["renewable_forecast"][at]
        if "renewable_correction" in run.trace:
            forecast = forecast + run["renewable_correction"][at]
        above = run["renewable_available"][at] - planned
        return np.where(planned < forecast - run.tolerance_mw, above.clip(0), none)

    def _separation(self) -> Iterator[Finding]:
        """Explain by the outages that cut this interconnection off. As with a limit, the smaller
        part is wholly explained, and the larger up to what it lost."""
        run, grid, step, inside = self.run, self.run.grid, self.step, self.inside
        ends = inside[grid.branches.from_bus], inside[grid.branches.to_bus]
        if not (is_cut := ends[0] != ends[1]).any():
            if not inside[self._device_bus].any():
                yield from self._take("island", np.inf, "no branch or link led to any supply")
            return
        whole = dc_network(grid, np.ones(len(grid.branches), bool)).interconnection
        outside = (whole == whole[self.bus[0]]) & ~inside
        size, units = self._counterpart_mw, grid.generators
        if self.is_shed:
            spare = size[outside].sum() - run["demand"][outside, step].sum()
        else:
            spare = self.room.units[outside[units.bus], step].sum()
        is_smaller = size[inside].sum() <= size[outside].sum()
        lines = listed_by_size(grid.branches.name, 1.0 * is_cut, 0)
        buses = listed_by_size(grid.buses.name, 1.0 * (inside if is_smaller else outside), 0)
        detail = f"the outage of {lines} cut off bus {buses}"
        yield from self._take("island", np.inf if is_smaller else spare, detail, lines)

    def _take(
        self, cause: str, most_mw: float, detail: str, subject: str = "", where: Array | bool = True
    ) -> Iterator[Finding]:
        """Give a cause up to `most_mw` of what is left at the sites `where`, pro rata."""
        left = self.left_mw * where
        if not (total := left.sum()) or most_mw < MIN_SHARE * total:
            return
        mw = left if most_mw > (1 - MIN_SHARE) * total else left * (most_mw / total)
        self.left_mw = self.left_mw - mw
        kind, subject = "shed" if self.is_shed else "curtailment", subject or self._first_bus
        at, value = mw > 0, mw @ self.price
        yield Finding(kind, cause, subject, self.step, self.names[at], mw[at], value, detail)

    @property
    def _first_bus(self) -> str:
        return str(self.inside.argmax())
