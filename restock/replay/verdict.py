"""This module sums up a comparison in one sentence."""

from restock.replay.comparison import Comparison


def verdict(comparison: Comparison) -> str:
    """Return a sentence that compares the subject policy with the best LRU policy.

    The result is empty unless both were replayed.
    """
    subject, rival = comparison.subject, comparison.best_lru
    if subject is None or rival is None:
        return ""
    ours, theirs = comparison.results[subject].score, comparison.results[rival].score
    latency = change(ours.mean_latency_ms, theirs.mean_latency_ms)
    origin = change(ours.origin_bytes_ratio, theirs.origin_bytes_ratio)
    return f"Against {rival}, {subject} has {latency} latency and {origin} origin traffic."


def change(new: float, old: float) -> str:
    """Describe a change in words that can go before a noun, such as `12% less`."""
    if abs(new - old) <= 0.005 * old:
        return "the same"
    if not old:
        return "more"
    return f"{abs(new / old - 1):.0%} {'less' if new < old else 'more'}"
