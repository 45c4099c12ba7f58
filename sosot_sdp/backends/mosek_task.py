"""CVXPY's interface to MOSEK, with the task's semidefinite part built in linear time.

CVXPY's own slices a sparse matrix once for every row and every cone, which takes minutes on a block
SDP. The task is the same, so CVXPY reads the solution back. Importing this imports CVXPY.
"""

from typing import Any

import numpy as np
from cvxpy.reductions.cone2cone import affine2direct
from cvxpy.reductions.solvers.conic_solvers.mosek_conif import MOSEK
from scipy import sparse


class _Interface(MOSEK):  # type: ignore[misc]
    def name(self) -> str:
        return "SOSOT_MOSEK"  # CVXPY refuses an interface that has the name of one of its own

    def apply(self, problem: Any) -> tuple[Any, Any]:
        data, inverse = affine2direct.Dualize.apply(problem)
        cones, A, c = data["K_dir"], sparse.csc_array(data["A"]), data["c"]
        start = (
            cones[affine2direct.FREE] + cones[affine2direct.NONNEG] + sum(cones[affine2direct.SOC])
        )
        # The cone, the row and the column of each entry of the lower triangles.
        places = np.concatenate(
            [np.empty((3, 0), np.int32)]
            + [
                np.array(np.broadcast_arrays(k, *np.triu_indices(side)[::-1]), np.int32)
                for k, side in enumerate(cones[affine2direct.PSD])
            ],
            axis=1,
        )
        is_scalar = np.ones(len(c), bool)
        is_scalar[start : start + places.shape[1]] = False
        entries = A[:, ~is_scalar].tocoo()
        data |= {"A": A[:, is_scalar], "c": c[is_scalar], "A_bar_data": [], "c_bar_data": []}
        data["A_bar"] = entries.row.astype(np.int32), *places[:, entries.col], entries.data
        data["c_bar"] = *places, c[~is_scalar]
        return data | {"param_prob": problem}, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        import mosek

        task = mosek.Task()
        options = self.handle_options(task, verbose, solver_opts)
        self._build_dualized_task(task, data)
        task.putbarablocktriplet(*map(np.ascontiguousarray, data["A_bar"]))
        task.putbarcblocktriplet(*map(np.ascontiguousarray, data["c_bar"]))
        if options["save_file"]:
            task.writedata(options["save_file"])
        task.optimize()
        return {"task": task, "solver_options": options}


INTERFACE = _Interface()
