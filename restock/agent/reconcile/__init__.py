"""Moving one cache toward its node's share of the plan."""
