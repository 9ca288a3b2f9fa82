"""Example data, and a simulator that knows the true effect."""

from ._published import load_folic_acid, load_paper_example, load_wilms
from ._simulated import Simulation, make_proxy_data

__all__ = ["Simulation", "load_folic_acid", "load_paper_example", "load_wilms", "make_proxy_data"]
