"""A backend with native options, under a name of its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sosot_sdp._support.errors import InputError
from sosot_sdp.backends import get_backend
from sosot_sdp.backends.base import Backend, Request, Size, SolverResult
from sosot_sdp.backends.driver import make_request, run_once


class Variant(Backend):
    """A backend with native options, under a name of its own. It goes wherever a backend does.

    Args:
        name: what messages and tables call it.
        backend: a backend, or its name.
        options: the solver's native options. A call's own `options` override these.

    Raises:
        InputError: there is no such backend, or it refuses an option.

    Example:
        >>> import sosot_sdp as sosot
        >>> sosot.Variant("scs-plain", "scs", {"acceleration_lookback": 0})
        Variant('scs-plain', 'scs', {'acceleration_lookback': 0})
    """

    def __init__(
        self, name: str, backend: str | Backend, options: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"Write Variant(name, backend, options); the name was {name!r}.")
        base, request = get_backend(backend), make_request(options=options)
        if isinstance(base, Variant):
            request = base._with_options(request)
            base = base.backend
        base.check(request)
        self.name = name
        self.backend: Backend = base
        self.options: Mapping[str, Any] = dict(sorted(request.options.items(), key=str))
        self.problem_kinds, self.thread_option = base.problem_kinds, base.thread_option
        self.uses_rank_one, self.uses_formulation = base.uses_rank_one, base.uses_formulation
        self.is_first_order = base.is_first_order

    def __repr__(self) -> str:
        return f"Variant({self.name!r}, {self.backend.name!r}, {self.options!r})"

    def run(self, problem: Any, request: Request) -> SolverResult:
        return run_once(problem, self.backend, self._with_options(request))

    def version(self) -> str | None:
        return self.backend.version()

    def unavailable_reason(self) -> str | None:
        return self.backend.unavailable_reason()

    def memory(self, size: Size, formulation: str) -> float:
        return self.backend.memory(size, formulation)

    def check(self, request: Request) -> None:
        self.backend.check(self._with_options(request))

    def takes_tol(self, request: Request) -> bool:
        return self.backend.takes_tol(self._with_options(request))

    def safer_requests(self, request: Request) -> list[Request]:
        return self.backend.safer_requests(self._with_options(request))

    def prepare(self) -> None:
        self.backend.prepare()

    def _with_options(self, request: Request) -> Request:
        return replace(request, options={**self.options, **request.options})
