"""What `system.case` gives, before the scenario's own keys are applied."""

from dataclasses import dataclass, field

from scenarios.records import Records
from simulator.grid import Grid


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    demand: Records = field(default_factory=Records)
    renewable: Records = field(default_factory=Records)
    cost_faults: tuple[str, ...] = ()
    omissions: str = ""
    """A warning of what the data hold and the model leaves out."""
