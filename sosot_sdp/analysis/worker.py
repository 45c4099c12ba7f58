"""What a child process runs for one pair. It imports the core, and no table library."""

import warnings

from sosot_sdp._support.errors import SosotError, SosotWarning
from sosot_sdp.estimation import Estimate, Options, estimate_transport
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.isolation import Steps, serialize


def attempt(mu: Measure, nu: Measure, options: Options) -> Estimate | SosotError:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SosotWarning)  # those that matter are in the result
        try:
            return estimate_transport(mu, nu, options, lambda step, done: None)
        except SosotError as error:
            return error


def steps(mu: Measure, nu: Measure, options: Options) -> Steps:
    yield Clock.START
    try:
        result = attempt(mu, nu, options)
    except Exception as error:  # a user's backend may raise anything
        result = SosotError(f"{type(error).__name__}: {error}")
    yield Clock.STOP
    yield {"result": serialize(result, "The fit")}
