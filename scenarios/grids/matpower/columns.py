"""The names that MATPOWER and PowerModels give the columns of their tables, in order."""

COLUMNS = {
    table: names.split()
    for table, names in {
        "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
        "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
        "LOSS0 LOSS1",
        "storage": "storage_bus ps qs energy energy_rating charge_rating discharge_rating "
        "charge_efficiency discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status",
        "switch": "f_bus t_bus psw qsw state thermal_rating status",
    }.items()
}

LEGACY_STORAGE = ["storage_bus", *COLUMNS["storage"][3:14], "standby_loss", "status"]
"""The 14 columns of storage in early releases of PowerModels."""

IGNORED_COLUMNS = {
    "bus": ("VA", "BASE_KV", "ZONE"),
    "gen": ("PG", "QG", "MBASE"),
    "dcline": ("PF", "PT", "QF", "QT"),
    "storage": ("ps", "qs"),
    "switch": ("psw", "qsw"),
}
"""Columns of labels and solved values. No OPF depends on them, so they need no warning."""

LABEL_WIDTHS = {"areas": 2, "bus_name": 1, "gentype": 1, "gen_name": 1, "genfuel": 1}
"""The MATPOWER fields that hold only labels, and the number of columns in each."""

COLUMN_HINTS = {
    name: meaning
    for meaning, names in {
        "capability curves": "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
        "reactive ramps": "RAMP_Q",
        "participation factors": "APF",
        "losses": "R X P_LOSS Q_LOSS STANDBY_LOSS",
    }.items()
    for name in names.split()
}
"""Explanations that the warning about unread columns adds to their names."""

CONSTANTS = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "PW_LINEAR": 1, "POLYNOMIAL": 2} | {
    name: number
    for table in ("bus", "gen", "branch", "gencost")
    for number, name in enumerate(COLUMNS[table], 1)
}
"""The named constants that MATPOWER's `define_constants` sets, and their values."""

INDEX_FUNCTIONS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_cost": [1, 2, *range(1, 6)],
}
"""The values that MATPOWER's idx_* functions return, which are not always in column order."""
