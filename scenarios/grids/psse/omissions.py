"""RAW file data that gridmpc does not model, and the studies whose results it would change."""

from scenarios.grids.refusals import DC_HINT, EVERY_STUDY, Omission

KEEP_TAPS_REMEDY = "set plant.regulators = false to keep all taps and shunts as stored"

SERIES_FACTS = Omission("facts", "a FACTS device with a series element", EVERY_STUDY)
MULTI_TERMINAL_DC = Omission("multi_terminal_dc", "a multi-terminal DC line", EVERY_STUDY)
GNE = Omission("gne_devices", "a GNE device", EVERY_STUDY)
INDUCTION_MACHINE = Omission(
    "induction_machines", "an induction machine", EVERY_STUDY, "enter its power as a load"
)
SPLIT_BUS = Omission(
    "substations",
    "a bus that open switches in the substation data split or disconnect equipment from",
    EVERY_STUDY,
    "save the case as a bus-branch model",
)
IMPEDANCE_CORRECTION = Omission(
    "impedance_correction",
    "an impedance correction whose table (TAB) is missing or faulty, or that has ZCOD = 1",
    EVERY_STUDY,
    "enter the corrected impedance, with TAB = 0",
)
DC_LOSSES = Omission(
    "dc_line_losses",
    "the loss of a DC line (RDC, RC, ALOSS, BLOSS, MINLOSS) outside flow",
    ("optimum",),
)
CONVERTER_DEMAND = Omission(
    "converter_reactive_power",
    "the reactive demand of a two-terminal DC line's converter outside flow",
    ("ac",),
    DC_HINT,
)
SPECIAL_CONVERTER = Omission(
    "converter_reactive_power",
    "the reactive power of a converter with a commutating capacitor (XCAP) or at a fixed power "
    "factor (MODE 2)",
    ("flow", "ac"),
)
MODE_SWITCH = Omission(
    "dc_mode_switching",
    "the lower order (VCMOD, DELTI) of a DC line that cannot hold its scheduled voltage",
    ("flow",),
)
REMOTE_CONTROL = Omission(
    "remote_voltage_control",
    "control of a remote bus's voltage (IREG, VSREG, FCREG) that the stored voltages do not meet",
    ("flow", "ac plant"),
    "save the case solved, or let the device regulate its own bus",
)
VOLTAGE_DEPENDENT_LOAD = Omission(
    "voltage_dependent_loads",
    "the voltage dependence of a load (IP, IQ, YP, YQ) outside flow, where it is constant power "
    "at the stored voltage",
    ("ac",),
    DC_HINT,
)
POWER_FACTOR = Omission(
    "power_factors",
    "a reactive limit that follows the unit's dispatch (WMOD 2 or 3) instead of its stored output",
    ("ac",),
    "state QT and QB, with WMOD = 1",
)
SHUNT_CONTROL, FLOW_CONTROL, DROP_COMPENSATION = (
    Omission("regulator_controls", what, ("regulators",), KEEP_TAPS_REMEDY)
    for what in (
        "the control of switched shunts that follow another device (MODSW 3 to 6)",
        "the control of taps and phase shifters that hold no voltage (COD 2 to 5)",
        "load drop compensation (CR, CX) or an impedance (TAB) that follows a moving tap",
    )
)
