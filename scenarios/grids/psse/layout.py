"""The sections of a RAW file and the fields of their records, by version.

A field is NAME if it is needed, NAME=default if it is a number that may be left out, and 'NAME if
it is text.
"""

VERSIONS = (32, 33, 34, 35)
LAST_REQUIRED_SECTION = "switched shunt"
"""The last section that a RAW file must have. Many programs end the file after it."""

STATUS_FIELDS = {
    "switching device": ("STAT", 2),
    "transformer": ("STAT", 4),
    "two-terminal DC": ("MDC", 2),
    "VSC DC": ("MDC", 1),
    "multi-terminal DC": ("MDC", 2),
    "FACTS device": ("MODE", 8),
}
"""A section's status field (0 is out of service) and its highest code, where not STAT and 1."""

OWNERS = " ".join(f"O{n}=0 F{n}=1" for n in range(1, 5))


def section_names(version: int) -> list[str]:
    return [
        *("bus", "load", "fixed shunt", "generator", "branch"),
        *["switching device"] * (version >= 34),
        *("transformer", "area", "two-terminal DC", "VSC DC", "impedance correction"),
        *("multi-terminal DC", "multi-section line", "zone", "inter-area transfer", "owner"),
        *("FACTS device", LAST_REQUIRED_SECTION, "GNE device", "induction machine", "substation"),
    ]


def record_layouts(version: int) -> dict[str, list[str]]:
    """The field layout of each line of a record, for each section that is read."""

    def since(first: int, fields: str, last: int = 99) -> str:
        return fields if first <= version <= last else ""

    rates = " ".join(f"RATE{n}=0" for n in range(1, 13 if version >= 34 else 4))
    winding = (
        f"WINDV=nan NOMV=0 ANG=0 {rates} COD=0 CONT=0 {since(35, 'NOD=0')} RMA=nan RMI=nan "
        f"VMA=1.1 VMI=0.9 NTP=33 TAB=0 CR=0 CX=0 CNXA=0 {since(34, 'NOD=0', 34)}"
    )
    bridge = (
        "IP NB=0 ANMX=0 ANMN=0 RC=0 XC=0 EBAS=0 TR=1 TAP=1 TMX=1.5 TMN=0.51 STP=0 IC=0 "
        f"{since(35, 'ND=0')} IF=0 IT=0 'ID XCAP=0 {since(34, 'ND=0', 34)}"
    )
    converter = (
        "IBUS TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 PWF=1 "
        f"MAXQ=9999 MINQ=-9999 VSREG=0 {since(35, 'NREG=0')} RMPCT=0 {since(34, 'NREG=0', 34)}"
    )
    blocks = " ".join(f"{since(35, f'S{n}=1')} N{n}=0 B{n}=0" for n in range(1, 9))
    text = "'"
    return {
        "bus": [
            "I 'NAME BASKV=0 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0 NVHI=1.1 NVLO=0.9 EVHI=0 EVLO=0"
        ],
        "load": [
            "I 'ID STAT=1 AREA=0 ZONE=0 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=0 SCALE=1 INTRPT=0 "
            f"DGENP=0 DGENQ=0 DGENF=0 {since(34, text + 'TYPE')}"
        ],
        "fixed shunt": ["I 'ID STAT=1 GL=0 BL=0"],
        "generator": [
            f"I 'ID PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {since(35, 'NREG=0')} MBASE=0 ZR=0 ZX=0 "
            f"RT=0 XT=0 GTAP=1 STAT=1 RMPCT=0 PT=9999 PB=-9999 {since(35, 'BASLOD=0')} {OWNERS} "
            f"WMOD=0 WPF=1 {since(34, 'NREG=0', 34)}"
        ],
        "branch": [
            f"I J 'CKT R=0 X B=0 {since(34, text + 'NAME')} {rates} GI=0 BI=0 GJ=0 BJ=0 STAT=1 "
            f"MET=1 LEN=0 {OWNERS}"
        ],
        "switching device": [f"I J 'CKT X=0.0001 {rates} STAT=1 NSTAT=1 MET=1 STYPE=1 'NAME"],
        "transformer": [
            f"I J K=0 'CKT CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 'NAME STAT=1 {OWNERS} 'VECGRP "
            "ZCOD=0",
            "R12=0 X12 SBASE12=0 R23=0 X23=nan SBASE23=0 R31=0 X31=nan SBASE31=0 VMSTAR=1 ANSTAR=0",
            *[winding] * 3,
        ],
        "two-terminal DC": [
            "'NAME MDC=0 RDC=0 SETVL VSCHD VCMOD=0 RCOMP=0 DELTI=0 'METER DCVMIN=0 CCCITMX=0 "
            "CCCACC=0",
            *[bridge] * 2,
        ],
        "VSC DC": [f"'NAME MDC=1 RDC=0 {OWNERS}", *[converter] * 2],
        "switched shunt": [
            f"I {since(35, text + 'ID')} MODSW=1 ADJM=0 STAT=1 VSWHI=1 VSWLO=1 SWREG=0 "
            f"{since(35, 'NREG=0')} RMPCT=0 'RMIDNT BINIT=0 {blocks} {since(34, 'NREG=0', 34)}"
        ],
        "multi-terminal DC": ["'NAME NCONV NDCBS NDCLN MDC=0 VCONV=0 VCMOD=0 VCONVN=0"],
        "FACTS device": [
            "'NAME I J=0 MODE=1 PDES=0 QDES=0 VSET=1 SHMX=9999 TRMX=0 VTMN=0 VTMX=0 VSMX=0 IMX=0 "
            f"LINX=0 RMPCT=0 OWNER=0 SET1=0 SET2=0 VSREF=0 FCREG=0 {since(35, 'NREG=0')} 'MNAME "
            f"{since(34, 'NREG=0', 34)}"
        ],
    }


def correction_table(version: int, points: int) -> str:
    """The fields of an impedance correction table. Its factors are complex from version 34."""
    point = "T{0}=0 F{0}=0" + " IM{0}=0" * (version >= 34)
    return " ".join(["I", *map(point.format, range(1, points + 1))])
