"""Where the time of a run went, as the attributes of its results file give it."""

import json
from collections.abc import Mapping, Sequence

ByRank = Sequence[Mapping[str, float]]
"""Seconds for each rank, by phase."""

_BESIDE_STEPS = {
    "set-up": "setup_seconds",
    "records": "record_seconds",
    "checkpoints": "checkpoint_seconds",
}
"""The attribute that sums each phase. All others are part of `step_seconds`."""
NO_TIMES: Mapping[str, float] = dict.fromkeys([*_BESIDE_STEPS.values(), "step_seconds"], 0.0)


def summed_times(by_rank: ByRank, before: Mapping[str, float]) -> dict[str, float]:
    """Of the slowest rank, added to those of the commands that the run has taken before."""
    times = {name: max(own[phase] for own in by_rank) for phase, name in _BESIDE_STEPS.items()}
    times["step_seconds"] = max(
        sum(seconds for phase, seconds in own.items() if phase not in _BESIDE_STEPS)
        for own in by_rank
    )
    return {name: seconds + before[name] for name, seconds in times.items()}


def phase_means(by_rank: ByRank) -> str:
    """Over the ranks, as JSON."""
    sums = {phase: sum(own.get(phase, 0) for own in by_rank) for phase in by_rank[0]}
    return json.dumps({phase: seconds / len(by_rank) for phase, seconds in sums.items()})
