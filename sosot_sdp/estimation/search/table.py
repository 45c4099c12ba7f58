"""The search as plain records."""

from typing import Any

from sosot_sdp.estimation.search.candidates import Candidate
from sosot_sdp.estimation.search.scoring import gaussian_score
from sosot_sdp.estimation.search.selection import Search, penalty
from sosot_sdp.estimation.settings import pair_count


def search_table(searches: list[Search], chosen: Candidate) -> list[dict[str, Any]]:
    rows = []
    for search in searches:
        bases = {n: gaussian_score(search.folds[:n]) for n in (1, len(search.folds))}
        for candidate in search.candidates:
            score, base = candidate.score, bases[len(candidate.scores)]
            scores = {
                "rows": len(search.folds[0].train.sides[0]),
                "folds": len(candidate.scores),
                "stage": candidate.stage,
                "train": base.train + score.train,
                "held_out": base.held + score.held,
                "gain": score.held,
                "gain_error": score.held_variance**0.5,
                "chosen": candidate is chosen,
            }
            rows.append(_describe(candidate, search) | scores)
    return rows


def _describe(candidate: Candidate, search: Search) -> dict[str, Any]:
    if settings := candidate.settings:
        kernels = {key: str(settings.get(key)) for key in ("kernel", "joint_kernel")}
        return {**settings, **kernels, "fill": pair_count(settings), "potential": "u"}
    if shape := candidate.shape:
        return {
            "shape": shape.kind,
            "potential": "uv"[shape.side],
            "lambda2": penalty(candidate.strength, search.folds[0].train, search.fixed),
            "nystrom": None if shape.kind == "additive" else shape.landmarks,
        } | ({"kernel": str(shape.kernel)} if shape.kernel else {"width": shape.width})
    return {"shape": "convex", "potential": "u"} if candidate.convex else {}
