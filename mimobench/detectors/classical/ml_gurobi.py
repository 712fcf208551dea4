"""Maximum likelihood by Gurobi, as in the ChannelNet paper: a cross-check for `ml`.

The licence inside the gurobipy wheel forbids publishing benchmarks, so this detector is never ranked or timed.
"""

from functools import cache
from typing import Any, ClassVar

import numpy as np
import torch

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector, Search, require_between
from mimobench.contract.kinds import Kind
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import real_normal_equations
from mimobench.errors import one_line
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector


@cache
def _environment() -> Any:
    """One for each process, as Gurobi advises: each takes a licence."""
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "MIPGapAbs": 1e-9})


class GurobiML(Detector):
    """Minimise |y - Hx|^2 with one integer variable for each real component, for up to `seconds` a vector."""

    card = Card(summary="Maximum likelihood by the Gurobi solver; never ranked", needs_noise_var=False)

    _kind: ClassVar[Kind] = Kind.UNPUBLISHABLE

    seconds: float = 60.0

    def __post_init__(self) -> None:
        require_between(0.01, 1e6, seconds=self.seconds)

    def decline(self, scenario: Scenario) -> str | None:
        try:
            import gurobipy
        except ImportError:
            return "gurobipy is not installed; run `pip install gurobipy`"
        users = 2 * scenario.tx
        try:
            self._solve(np.eye(users), np.zeros(users), 2)
        except gurobipy.GurobiError as error:
            return f"Gurobi refused a model of {users} variables ({one_line(error)}); check its licence, or use `ml`"
        return None

    def detect(self, obs: Observation) -> Search:
        grams, matched = (tensor.cpu().numpy() for tensor in real_normal_equations(obs))
        qam = Qam(len(obs.constellation))
        best = np.zeros_like(matched)
        certified = np.zeros(matched.shape[:2], bool)
        for at in np.ndindex(certified.shape):
            # In terms of the level's index i, x = levels[0] + spacing i.
            linear = (matched[at] - qam.levels[0] * grams[at[0]].sum(1)) / qam.spacing
            indices, certified[at] = self._solve(grams[at[0]], linear, qam.side)
            best[at] = qam.levels[indices]
        return Search(complex_vector(torch.from_numpy(best)), certified)

    def _solve(self, gram: np.ndarray, linear: np.ndarray, side: int) -> tuple[np.ndarray, bool]:
        import gurobipy

        with gurobipy.Model(env=_environment()) as model:
            model.Params.TimeLimit = self.seconds
            indices = model.addMVar(len(gram), lb=0, ub=side - 1, vtype=gurobipy.GRB.INTEGER)
            model.setMObjective(gram, -2 * linear, 0.0)
            model.optimize()
            found = np.rint(indices.X) if model.SolCount else np.zeros(len(gram))
            return found.astype(int), model.Status == gurobipy.GRB.OPTIMAL
