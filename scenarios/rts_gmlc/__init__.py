"""Folders in the format of RTS-GMLC, the test system of DOE, NREL and Alliance."""

from scenarios.rts_gmlc.folder import installed_folder
from scenarios.rts_gmlc.reader import read_rts_gmlc

__all__ = ["installed_folder", "read_rts_gmlc"]
