"""A cache of parsed files, for loads that share them, such as those of a sweep's members."""

from functools import cache

from scenarios.grids.case import FolderReader
from scenarios.grids.rts_gmlc import read_rts_gmlc
from scenarios.series.csv import TimeTable


class FileCache:
    """Holds what has been read, so that each file is parsed once. It does not notice changes."""

    def __init__(self) -> None:
        self.read_folder: FolderReader = cache(read_rts_gmlc)
        self.series: dict[str, TimeTable] = {}
        """Series tables, under a hash of all that decides how a file is read."""
