"""An audit of a trace from the trace alone. It shares no code with the product."""

import json

import numpy as np

MW = 0.01


def check_trace(trace, *, network=None, complementarity=True):
    """`network` is "ac", "dc" or "lossy-dc"; by default it is the scenario's plant."""
    keys = json.loads(trace.attrs["scenario"])
    hours = trace.attrs["step_minutes"] / 60
    for name in trace.controller.values:
        one = trace.sel(controller=name).reset_coords()  # Fewer coordinates make it faster.
        check_network(one, network or keys["plant"]["network"])
        check_links(one)
        check_limits(one)
        check_units(one, hours)
        check_notice(one)
        check_renewables(one)
        check_storage(one, hours, complementarity)
        check_reserves(one)
        check_contingencies(one)
        check_costs(one, hours, keys["costs"])


def close(actual, expected, what, atol=MW):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False, err_msg=what)


def within(values, low, high, what):
    close(values, np.clip(values, low, high), what)


def optional(t, name, default):
    """A variable that not every trace has, with `default` where it is absent or NaN."""
    return np.where(t[name].isnull(), default, t[name]) if name in t else np.asarray(default)


def unit_range(t):
    low, high = t.generator_min_mw.values, t.generator_max_mw.values
    high = np.minimum(optional(t, "availability", high), high)
    return np.minimum(optional(t, "generation_minimum", low), high), high


def storage_power(t):
    """The highest charge and discharge."""
    is_in = optional(t, "storage_in_service", 1)
    return (
        is_in * np.minimum(optional(t, f"{way}_limit", np.inf), t[f"storage_{way}_mw"].values)
        for way in ("charge", "discharge")
    )


def seams(t):
    """By step. What the step before a seam left is not what the next began with."""
    return t.seam.values > 0 if "seam" in t else np.zeros(t.sizes["time"], bool)


def placement(t, buses):
    """Device by bus: 1 where the device is."""
    return (t[buses].values[:, None] == t.bus.values).astype(float)


def injections(t):
    """MW + j MVAr by time and bus."""
    power = t.load_shed.values - t.surplus.values - t.demand.values
    power = power + 1j * (t.shortfall_mvar.values - t.served_mvar.values)
    for real, reactive, buses in (
        (t.generation, t.generation_mvar, "generator_bus"),
        (t.renewable_output, t.renewable_mvar, "renewable_bus"),
        (t.discharge - t.charge, t.storage_mvar, "storage_bus"),
    ):
        power += (real.values + 1j * reactive.values) @ placement(t, buses)
    flow, share = t.link_flow.values, optional(t, "link_efficiency", 1)
    power += np.where(flow > 0, share * flow, flow) @ placement(t, "link_to")
    return power - np.where(flow > 0, flow, share * flow) @ placement(t, "link_from")


def ac_flows(t):
    """MVA into each end, from the currents in the pi section behind the ideal transformer."""
    voltage = t.voltage.values * np.exp(1j * np.radians(t.angle.values))
    ratio = t.get("tap", t.branch_tap).values * np.exp(
        1j * np.radians(t.branch_shift_degrees.values)
    )
    inner = voltage @ placement(t, "branch_from").T / ratio
    outer = voltage @ placement(t, "branch_to").T
    series = (inner - outer) / (t.branch_resistance_pu.values + 1j * t.branch_reactance_pu.values)
    charging, scale = 0.5j * t.branch_charging_pu.values, float(t.base_mva) * t.in_service.values
    return (
        scale * inner * np.conj(series + charging * inner),
        scale * outer * np.conj(charging * outer - series),
    )


def dc_flows(t):
    across = t.angle.values @ (placement(t, "branch_from") - placement(t, "branch_to")).T
    across = np.radians(across - t.branch_shift_degrees.values)
    is_live = t.voltage.values @ placement(t, "branch_from").T
    flow = float(t.base_mva) * across / (t.branch_reactance_pu * t.branch_tap).values
    return flow * t.in_service.values * is_live


def check_network(t, network):
    if network == "ac":
        sent, received = ac_flows(t)
    else:
        loss = (t.flow_from + t.flow_to).values * (network == "lossy-dc")
        sent, received = loss / 2 + dc_flows(t), loss / 2 - dc_flows(t)
    close(t.flow_from.values, sent.real, "flow_from")
    close(t.flow_to.values, received.real, "flow_to")
    loading = np.maximum(abs(sent), abs(received)) / optional(
        t, "branch_rating", t.branch_rating_mva
    )
    close(t.loading.values, loading, "loading", atol=1e-5)
    shunt_mw = t.bus_shunt_mw.values + np.asarray(t.get("bus_ac_shunt_mw", 0)) * (network == "ac")
    shunts = (shunt_mw - 1j * t.get("shunt_mvar", t.bus_shunt_mvar).values) * t.voltage.values**2
    taken = sent @ placement(t, "branch_from") + received @ placement(t, "branch_to") + shunts
    close(injections(t).real, taken.real, "real balance")
    in_links = abs(t.link_flow.values) * (1 - optional(t, "link_efficiency", 1))
    close(t.losses.values, taken.real.sum(axis=1) + in_links.sum(axis=1), "losses")
    if network == "ac":
        close(injections(t).imag, taken.imag, "reactive balance")
    assert (t.load_shed >= 0).all()
    assert (t.surplus >= 0).all()


def check_links(t):
    low, high = (optional(t, f"link_{x}imum", t[f"link_{x}_mw"]) for x in ("min", "max"))
    rating, is_in = optional(t, "link_rating", np.nan), optional(t, "link_in_service", 1)
    if not np.isnan(rating).all():
        low, high = (np.where(np.isnan(rating), x, np.sign(x) * rating) for x in (low, high))
    within(t.link_flow.values, low * is_in, high * is_in, "link limits")


def check_limits(t):
    """Each sum is that of its terms, and a shared connection keeps its highest sum, unless units or
    renewables behind it can fall no further."""
    net = {"branch": t.flow_from, "link": t.link_flow, "storage": t.discharge - t.charge}
    net |= {"generator": t.generation, "renewable": t.renewable_output}
    for row, text in enumerate(t.limit_terms.values if "limit_terms" in t else ()):
        terms = json.loads(text)
        total = np.zeros(t.sizes["time"])
        for kind, weights in terms.items():
            total += net[kind].values @ [weights.get(name, 0) for name in t[kind].values]
        close(t.limit_flow.values[:, row], total, "limit_flow")
        is_curtailable = not (t.renewable_must_take.any() or t.renewable_minimum.any())
        if terms.keys() <= {"renewable", "storage"} and is_curtailable:
            high = optional(t, "limit_rating", t.limit_max_mw)[..., row]
            within(total, -np.inf, high, "a shared connection")


def flows_without(t, out, step, injection_mw, *, with_shift=False):
    """A DC power flow from which this branch is removed. The first bus takes what is left."""
    ends = placement(t, "branch_from") - placement(t, "branch_to")
    b = t.in_service.values[step] / (t.branch_reactance_pu * t.branch_tap).values
    b[out] = 0
    driven = -b * np.radians(t.branch_shift_degrees.values) * float(t.base_mva) * with_shift
    laplacian, injected = ends.T @ (b[:, None] * ends), injection_mw - ends.T @ driven
    angle = np.append(0, np.linalg.lstsq(laplacian[1:, 1:], injected[1:], rcond=None)[0])
    return b * (ends @ angle) + driven


def check_contingencies(t):
    """In the first and last steps of a lossless trace, by taking each branch out."""
    if "contingency_loading" not in t or t.contingency_loading.isnull().all():
        return
    keys = json.loads(t.attrs["scenario"])["security"]["outages"] or ()
    if "branch_rating" in t or not all(isinstance(x, str) and x in t.branch for x in keys):
        return  # tests/gridmpc/test_contingency_lists.py checks these by hand.
    limit = t.branch_emergency_mva.fillna(t.branch_rating_mva).values
    for step in (0, -1) if abs(t.losses).max() < 1e-6 and not t.generation_mvar.any() else ():
        injected, listed = injections(t).real[step], np.flatnonzero(t.is_contingency.values[step])
        after = [abs(flows_without(t, k, step, injected, with_shift=True)) for k in listed]
        highest = np.max([0 * limit.clip(0, 1), *after], axis=0)
        close(t.contingency_loading.values[step], highest / limit, "after an outage", atol=1e-5)


def check_units(t, hours):
    output, on = t.generation.values, t.committed.values.astype(bool)
    low, high = unit_range(t)
    is_live = t.voltage.values @ placement(t, "generator_bus").T > 0
    within(output, low * on * is_live, high * on, "unit limits")
    if t.generation_mvar.values.any():
        mvar = t.generator_min_mvar.values * on, t.generator_max_mvar.values * on
        within(t.generation_mvar.values, *mvar, "reactive limits")
    ramp = t.generator_ramp_mw_per_min.values * 60 * hours
    down, starting = ramp, ramp
    if "generator_starting_mw" in t:  # The first release had one limit for all.
        down = (
            t.generator_ramp_down_mw_per_min.fillna(t.generator_ramp_mw_per_min).values * 60 * hours
        )
        starting = np.where(t.generator_starting_mw.isnull(), ramp, t.generator_starting_mw)
    change = np.diff(output, axis=0) * ~seams(t)[1:, None]
    if high.ndim + low.ndim > 2:  # A limit that changes holds at once, whatever the ramp rate.
        low, high = np.broadcast_arrays(low, high)
        is_forced = (output[:-1] - down > high[1:]) | (output[:-1] + ramp < low[1:])
        change, low, high = change * ~(is_forced & on[:-1]), low[1:], high[1:]
    within(change * (on[1:] & on[:-1] & is_live[1:]), -down, ramp, "ramps")
    first = np.minimum(-down, high), np.maximum(starting, low)
    within(change * (on[1:] & ~on[:-1]), *first, "starts")


def check_minimum_times(t):
    """Of stretches that begin and end within the trace."""
    hours = t.attrs["step_minutes"] / 60
    for unit, on in enumerate(t.committed.values.T):
        switches = np.flatnonzero(np.diff(on.astype(int))) + 1
        for begin, length in zip(switches, np.diff(switches), strict=False):
            least = t.generator_min_up_hours if on[begin] else t.generator_min_down_hours
            assert length * hours >= least.values[unit] - 1e-9, (t.generator.values[unit], begin)


def check_notice(t):
    """Each start and stop was announced as far ahead as its unit needs, or came of an outage."""
    if "notice_given" not in t:  # It is neither in an opf's trace nor in the first release's.
        return
    up, down = t.generator_min_up_hours.values, t.generator_min_down_hours.values
    needed = np.where(np.maximum(up, down) <= 3, 0.25, np.where(down <= 6, 2, 12))
    stated = t.generator_start_minutes.values / 60
    needed, given = np.where(np.isnan(stated), needed, stated), t.notice_given.values
    assert not (given < needed - 1e-9).any(), "notice"
    keys = json.loads(t.attrs["scenario"])
    policies = json.loads(t.attrs.get("policies", "{}"))
    if policies.get(t.controller.item(), keys)["commitment"]["mode"] == "uc":
        out = [event["name"] for event in keys["event"] if event["target"] == "generator"]
        is_ever_out = np.isin(t.generator.values, out) | ~optional(t, "available", [[1]]).all(
            axis=0
        )
        switches = (np.diff(t.committed.values, axis=0) != 0) & ~is_ever_out
        switches &= ~seams(t)[1:, None]
        assert not np.isnan(given[1:][switches]).any(), "a switch that was never announced"


def check_renewables(t):
    available = t.renewable_available.values
    least = np.maximum(available * t.renewable_must_take.values, t.get("renewable_minimum", 0))
    within(t.renewable_output.values, least, available, "wind")
    close((t.renewable_output + t.curtailment).values, available, "curtailment")


def unexplained_mwh(t, hours):
    """Of each step's level, by the battery's equation."""
    level, charge, discharge = t.state_of_charge.values, t.charge.values, t.discharge.values
    before = np.vstack([t.storage_initial_mwh.values, level[:-1]])
    kept = before * (1 - t.storage_self_discharge_per_hour.values) ** hours
    gained = charge * t.storage_charge_efficiency.values
    drawn = discharge / t.storage_discharge_efficiency.values
    return level - kept - hours * (gained - drawn + inflow(t) - optional(t, "spill", 0) + unmet(t))


def inflow(t):
    return optional(t, "inflow", optional(t, "storage_inflow_mw", 0))


def unmet(t):
    return optional(t, "unmet_draw", 0 * t.charge)


def check_storage(t, hours, complementarity):
    level, charge, discharge = t.state_of_charge.values, t.charge.values, t.discharge.values
    close(unexplained_mwh(t, hours)[~seams(t)], 0, "battery equation")
    within(level, 0, t.storage_energy_mwh.values, "battery level")
    for mw, most in zip((charge, discharge), storage_power(t), strict=True):
        within(mw, 0, most, "charge and discharge")
    within(optional(t, "spill", 0 * level), 0, inflow(t).clip(0), "spill")
    within(unmet(t), 0, (-inflow(t)).clip(0), "unmet draw")
    is_under = level < optional(t, "storage_min_mwh", 0) - MW
    close(is_under * (discharge + (-inflow(t)).clip(0) - unmet(t)), 0, "use under the least level")
    if complementarity:
        close(np.minimum(charge, discharge), 0, "charging and discharging at once")


def check_reserves(t):
    """What is said to be held is there, once, with those who may hold it; and what is not held is
    counted as missing."""
    if "reserve_required" not in t:  # The first release kept only the shortfall.
        return
    units = t.generator_reserve.transpose("time", "generator", "reserve").values
    stores = t.storage_reserve.transpose("time", "storage", "reserve").values
    missing = t.reserve_required.values - units.sum(axis=1) - stores.sum(axis=1)
    within(missing, 0, np.inf, "reserve beyond the requirement")
    close(t.reserve_shortfall.values, missing.sum(axis=1), "reserve shortfall")
    for k in range(t.sizes["reserve"]):
        areas, barred = (x.values[k].split(",") for x in (t.reserve_areas, t.reserve_barred))
        inside = np.isin(t.bus_area.values.astype(str), areas) | (areas == [""])
        may = (placement(t, "generator_bus") @ inside > 0) & (
            ~np.isin(t.generator_category.values, barred) | (barred == [""])
        )
        named = (
            json.loads(t.reserve_providers.values[k] or "[]") if "reserve_providers" in t else []
        )
        may &= np.isin(t.generator.values, named) | (not named)
        within(units[..., k], 0, np.where(may, np.inf, 0), "who holds reserve")
        may = (
            placement(t, "storage_bus") @ inside > 0
        ) & t.reserve_storage_minutes.notnull().values[k]
        may &= np.isin(t.storage.values, named) | (not named)
        within(stores[..., k], 0, np.where(may, np.inf, 0), "which battery holds reserve")
    is_up = t.reserve_direction.values == "up"
    check_unit_reserve(t, units * is_up, units * ~is_up)
    check_battery_reserve(t, stores * is_up, stores * ~is_up)


def check_unit_reserve(t, up, down):
    on, output, minutes = t.committed.values, t.generation.values, t.reserve_minutes.values
    rising, (low, high) = t.generator_ramp_mw_per_min, unit_range(t)
    if optional(t, "reserve_offline", 0).any():
        offline = up * (1 - on[..., None])
        can_start = t.generator_start_minutes.fillna(15).values[:, None] <= minutes
        may = can_start * t.reserve_offline.values * t.available.values[..., None]
        within(offline, 0, np.where(may, np.inf, 0), "reserve while off")
        within(offline.sum(axis=2), 0, high.clip(0), "room for reserve while off")
        up = up - offline
    for held, room, rate in (
        (up, high * on - output, rising),
        (down, output - low * on, t.generator_ramp_down_mw_per_min.fillna(rising)),
    ):
        within(held.sum(axis=2), 0, room.clip(0), "room for reserve")
        # PGLib-UC counts the ramp from the hour before; tests/pglib_uc.py checks that.
        for time in minutes[t.reserve_source.values != "pglib-uc"]:
            within(held[..., minutes <= time].sum(axis=2), 0, time * rate.values, "reserve in time")


def check_battery_reserve(t, up, down):
    net, level = (t.discharge - t.charge).values, t.state_of_charge.values
    hours = t.reserve_storage_minutes.fillna(0).values / 60
    space = (t.storage_energy_mwh.values - level) / t.storage_charge_efficiency.values
    usable, (most_in, most_out) = (
        (level - optional(t, "storage_min_mwh", 0)).clip(0),
        storage_power(t),
    )
    for held, power, energy in (
        (up, most_out - net, usable * t.storage_discharge_efficiency.values),
        (down, most_in + net, space),
    ):
        within(held.sum(axis=2), 0, power, "a battery's power for reserve")
        within(held @ hours, 0, energy, "a battery's energy for reserve")


def start_costs(t, on, began_on, hours):
    paid = (on & ~np.vstack([began_on, on[:-1]])) * t.generator_start_cost.values
    for step, unit in np.argwhere(paid) if "generator_warm_hours" in t else ():
        before, past = np.flatnonzero(on[:step, unit]), t.generator_initial_hours.values[unit]
        ran = past > 0 or (np.isnan(past) and abs(t.generator_initial_mw.values[unit]) > 0)
        earlier = 0 if ran else -past if past < 0 else np.inf
        off = (step - before[-1] - 1) * hours if before.size else step * hours + earlier
        warm = t.generator_warm_cost.values[unit][off < t.generator_warm_hours.values[unit] - 1e-9]
        paid[step, unit] = min([paid[step, unit], *warm])
    return paid


def check_costs(t, hours, prices):
    output, on = t.generation.values, t.committed.values.astype(bool)
    lines = output[..., None] * t.generator_cost_slope.values + t.generator_cost_intercept.values
    rate = (lines.max(axis=2) + t.generator_cost_quadratic.values * output**2) * on
    rate += optional(t, "cost_linear", 0) * output
    empty = t.storage_energy_mwh.values - t.state_of_charge.values
    operating = (rate * t.cost_factor.values).sum(axis=1) + empty @ t.storage_holding_cost.values
    initial = t.generator_initial_mw.values
    began_on = np.where(np.isnan(initial), True, initial != 0)
    if "generator_initial_hours" in t:  # The first release had none of these.
        operating += t.renewable_output.values @ t.renewable_cost_linear.values
        operating += t.discharge.values @ t.storage_discharge_cost.values
        past = t.generator_initial_hours.values
        began_on = np.where(np.isnan(past), began_on, past > 0)
    if "link_cost_linear" in t:
        operating += abs(t.link_flow.values) @ t.link_cost_linear.values
    if prices.get("co2"):
        lines = output[..., None] * t.generator_co2_slope.values + t.generator_co2_intercept.values
        operating += prices["co2"] * np.nansum(lines.max(axis=2) * on, axis=1)
    operating *= hours
    starts = start_costs(t, on, began_on, hours).sum(axis=1)
    if "generator_stop_cost" in t:
        is_known = ~np.isnan(initial) | ~np.isnan(t.generator_initial_hours.values)
        stops = np.vstack([began_on & is_known, on[:-1]]) & ~on & (t.available.values > 0)
        starts = starts + stops @ t.generator_stop_cost.values
    slack = prices["lost_load"] * t.load_shed.values + prices["surplus"] * t.surplus.values
    penalty, stored = hours * (slack.sum(axis=1) + prices["lost_load"] * unmet(t).sum(axis=1)), 0
    if "cost_storage" in t:
        used = t.storage_initial_mwh.values - t.state_of_charge.values[-1]
        used += unexplained_mwh(t, hours)[seams(t)].sum(axis=0)
        stored = (used * t.get("price_stored_energy", t.price_planned).values.mean(axis=0)).sum()
        close(t.cost_storage, stored, "cost_storage")
    else:
        operating[-1] += empty[-1] @ t.storage_terminal_cost.values
    close(t.cost_operating.values, operating, "cost_operating")
    close(t.cost_start.values, starts, "cost_start")
    close(t.cost_penalty.values, penalty, "cost_penalty")
    close(t.cost_total, (operating + starts + penalty).sum() + stored, "cost_total")
