"""These modules run each policy that a replay can compare, including the baselines."""
