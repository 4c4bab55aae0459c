"""Sub-optimal transport: random bipartite networks between pure entropy and optimal transport."""

from subot.model.fit import Fit
from subot.solver.api import fit, sweep
from subot.solver.fitter import ConvergenceWarning

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "Fit", "fit", "sweep"]
