"""A comparison in one sentence."""

from restock.replay.comparison import Comparison


def verdict(comparison: Comparison) -> str:
    """Empty unless a policy and an LRU rival were both replayed."""
    subject, rival = comparison.subject, comparison.best_lru
    if subject is None or rival is None:
        return ""
    ours, theirs = comparison.results[subject].score, comparison.results[rival].score
    latency = change(ours.mean_latency_ms, theirs.mean_latency_ms)
    origin = change(ours.origin_bytes_ratio, theirs.origin_bytes_ratio)
    return f"Against {rival}, {subject} has {latency} latency and {origin} origin traffic."


def change(new: float, old: float) -> str:
    """Such as `12% less`, to go before a noun."""
    if abs(new - old) <= 0.005 * old:
        return "the same"
    if not old:
        return "more"
    return f"{abs(new / old - 1):.0%} {'less' if new < old else 'more'}"
