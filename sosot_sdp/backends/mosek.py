"""MOSEK: commercial interior point. CVXPY hands it the dual of whatever it is given."""

from typing import Any

from sosot_sdp._support.errors import BackendUnavailableError, InputError, SosotError
from sosot_sdp.backends.base import Request, Size
from sosot_sdp.backends.conic import ConicBackend, SolverStatus
from sosot_sdp.sdp.solution import Status

_TOLERANCES = tuple(
    f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")
)
_LICENCE_CODES = range(1000, 1030)
_PARAMETER_CODES = range(1205, 1220)
_GET_LICENCE = (
    "Get a trial or a free academic licence at https://www.mosek.com/license/request/ and save it "
    "as ~/mosek/mosek.lic (or set MOSEKLM_LICENSE_FILE), then run `sosot backends --check`. "
    "The default backend, ipm, needs no licence."
)


class Mosek(ConicBackend):
    name = "mosek"

    def unavailable_reason(self) -> str | None:
        try:
            import mosek
        except ImportError:
            return (
                "MOSEK is not installed. Install it with `pip install mosek` (this package's "
                f"extra [mosek]). It also needs a licence. {_GET_LICENCE}"
            )
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            return str(self.explain(error))
        return None

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        # Not CVXPY's `eps=`: it also sets simplex tolerances, which are out of range at 1e-10.
        parameters: dict[str, Any] = dict.fromkeys(_TOLERANCES, min(request.tol, 1.0))
        if request.max_iter is not None:
            parameters["MSK_IPAR_INTPNT_MAX_ITERATIONS"] = request.max_iter
        if seconds is not None:
            parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = float(seconds)
        options: dict[str, Any] = {"accept_unknown": True, **request.options}  # keeps a last point
        parameters |= {key: options.pop(key) for key in request.options if key.startswith("MSK_")}
        return options | {"mosek_params": parameters | dict(options.get("mosek_params", {}))}

    def report(self, result: Any) -> SolverStatus:
        import mosek

        task = result["task"]
        solution_status = task.getsolsta(mosek.soltype.itr)
        code = mosek.rescode(task.getintinf(mosek.iinfitem.optimize_response))
        if code == mosek.rescode.trm_max_iterations:
            status = Status.ITERATION_LIMIT
        elif code == mosek.rescode.trm_max_time:
            status = Status.TIME_LIMIT
        elif solution_status == mosek.solsta.optimal:
            status = Status.CONVERGED
        else:
            status = Status.STALLED if solution_status == mosek.solsta.unknown else Status.FAILED
        iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
        return SolverStatus(status, f"{solution_status}, {code}", iterations)

    def explain(self, error: BaseException) -> SosotError:
        import mosek

        if isinstance(error, mosek.Error):
            if int(error.errno) in _LICENCE_CODES:
                return BackendUnavailableError(
                    f"MOSEK has no usable licence (error {int(error.errno)}). {_GET_LICENCE}"
                )
            if int(error.errno) in _PARAMETER_CODES:
                return InputError(f"mosek rejected a parameter in options: {error}")
        return super().explain(error)

    def memory(self, size: Size, formulation: str) -> float:
        """From the order of its Schur matrix; not measured."""
        rows = size.n_fill
        if formulation == "primal":
            rows += size.features + size.rank * (size.rank + 1) // 2
        return 2 * super().memory(size, formulation) + 16 * rows**2
