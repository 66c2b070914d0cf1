"""Reading folders in the format of RTS-GMLC, the test system of DOE, NREL and Alliance."""

from scenarios.grids.rts_gmlc.folder import installed_folder
from scenarios.grids.rts_gmlc.reader import read_rts_gmlc

__all__ = ["installed_folder", "read_rts_gmlc"]
