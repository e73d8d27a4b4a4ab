"""Fixed-memory triangle sketches: arrays in, estimates and bytes out."""

from sketch.carry import WitnessCarry
from sketch.catalog import from_bytes
from sketch.triest import TriestBase, TriestFD, TriestImpr
from sketch.witness import Witness

__all__ = ["TriestBase", "TriestFD", "TriestImpr", "Witness", "WitnessCarry", "from_bytes"]
