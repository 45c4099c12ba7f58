"""MOSEK: commercial interior point. CVXPY hands it the dual of whatever it is given."""

from functools import cache
from typing import Any

from sosot_sdp._support.errors import BackendUnavailableError, InputError, SosotError
from sosot_sdp.backends.base import Request, Size, SolverStatus
from sosot_sdp.backends.conic import ConicBackend
from sosot_sdp.sdp.solution import Status

_TOLERANCES = tuple(
    f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")
)
_LICENCE_CODES = range(1000, 1030)
_PARAMETER_CODES = range(1205, 1220)
_GET_LICENCE = (
    "Get a trial or a free academic licence at https://www.mosek.com/license/request/ and save it "
    "as ~/mosek/mosek.lic (or set MOSEKLM_LICENSE_FILE), then start Python again. "
    "The default backend, ipm, needs no licence."
)
# Faults of a floating licence, which may be gone a moment later.
_NO_SERVER = "Check that the licence server is up and that MOSEKLM_LICENSE_FILE names it."
_NO_TOKEN = "All of the licence's tokens are in use: wait for one, or run fewer jobs at once."
_PASSING = {1015: _NO_SERVER, 1016: _NO_TOKEN, 1017: _NO_SERVER, 1021: _NO_SERVER}


class Mosek(ConicBackend):
    name = "mosek"
    thread_option = "MSK_IPAR_NUM_THREADS"
    takes_stacks = True

    def unavailable_reason(self) -> str | None:
        try:
            import mosek  # noqa: F401
        except ImportError:
            return (
                "MOSEK is not installed. Install it with `pip install mosek` (this package's "
                f"extra [mosek]). It also needs a licence. {_GET_LICENCE}"
            )
        try:
            return _licence_fault()
        except BackendUnavailableError as error:
            return str(error)

    def interface(self) -> Any:
        from sosot_sdp.backends.mosek_task import INTERFACE

        return INTERFACE

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options = {_parameter_name(key): value for key, value in request.options.items()}
        # CVXPY's own `eps` also sets simplex tolerances, which are out of range at 1e-10.
        tol = min(options.pop("eps", request.tol), 1.0)
        parameters: dict[str, Any] = dict.fromkeys(_TOLERANCES, tol)
        # By default a stall within 1000 times the tolerances is called optimal.
        parameters["MSK_DPAR_INTPNT_CO_TOL_NEAR_REL"] = 1.0
        if request.max_iter is not None:
            parameters["MSK_IPAR_INTPNT_MAX_ITERATIONS"] = request.max_iter
        if seconds is not None:
            parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = float(seconds)
        parameters |= {key: options.pop(key) for key in list(options) if key.startswith("MSK_")}
        parameters |= {_parameter_name(k): v for k, v in options.pop("mosek_params", {}).items()}
        return {"accept_unknown": True, **options, "mosek_params": parameters}  # keeps a last point

    def read(self, result: Any, request: Request) -> tuple[Any, SolverStatus]:
        import mosek

        report = self.report(result)
        return result if result["task"].solutiondef(mosek.soltype.itr) else None, report

    def report(self, result: Any) -> SolverStatus:
        import mosek

        task = result["task"]
        has_solution = task.solutiondef(mosek.soltype.itr)
        solution_status = task.getsolsta(mosek.soltype.itr) if has_solution else "no solution"
        code = mosek.rescode(task.getintinf(mosek.iinfitem.optimize_response))
        if code == mosek.rescode.trm_max_iterations:
            status = Status.ITERATION_LIMIT
        elif code == mosek.rescode.trm_max_time:
            status = Status.TIME_LIMIT
        elif code == mosek.rescode.trm_stall:
            status = Status.STALLED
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
                return BackendUnavailableError(_licence_message(error))
            if int(error.errno) in _PARAMETER_CODES:
                return InputError(f"mosek rejected a parameter in options: {error}")
        return super().explain(error)

    def memory(self, size: Size, formulation: str) -> float:
        """From the order of its Schur matrix; not measured."""
        rows = size.n_fill
        # The matrices are variables in the dense primal, and in the block dual.
        if (formulation == "primal") == (size.blocks == 1):
            rows += size.features + size.blocks * size.rank * (size.rank + 1) // 2
        return 2 * super().memory(size, formulation) + 16 * rows**2


@cache
def _licence_fault() -> str | None:
    """Probed once a process: CVXPY keeps its token, and a second probe would need another."""
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        if int(error.errno) in _PASSING:  # raised, so that it is not remembered
            raise BackendUnavailableError(_licence_message(error)) from error
        return _licence_message(error)
    return None


def _licence_message(error: Any) -> str:
    code, text = int(error.errno), " ".join(str(error.msg).split())
    cause = f"error {code}: {text}" if text else f"error {code}"
    return f"MOSEK has no usable licence ({cause}). {_PASSING.get(code, _GET_LICENCE)}"


def _parameter_name(key: object) -> str:
    """`mosek.iparam.num_threads` as "MSK_IPAR_NUM_THREADS". Text stays as it is."""
    kind, _, name = str(key).partition(".")
    is_enum = not isinstance(key, str) and kind in ("iparam", "dparam", "sparam")
    return f"MSK_{kind[:4]}_{name}".upper() if is_enum else str(key)
