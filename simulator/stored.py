"""The set points and the solved state that a case's file holds. Only `flow` uses them."""

from dataclasses import dataclass

from simulator.grid import Array, ReadOnly


@dataclass(frozen=True, eq=False)
class Stored(ReadOnly):
    injection_mva: dict[tuple[str, str], complex]
    """By the device's kind (generator, renewable or storage) and name."""
    link_mw: Array
    is_regulated: Array
    """By bus: whether its devices hold its voltage, and not their MVAr."""
    voltage: Array
    """Complex, by bus. It is flat where the case is not solved."""
    voltage_shares: Array | None = None
    """The shares of demand that vary as the voltage and as its square, if any do: by that
    exponent, by MW or MVAr, and by bus."""
    faults: tuple[str, ...] = ()
    """Why a flow at these set points would not be the one that the case describes."""
