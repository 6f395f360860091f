"""The nouns: events, summaries, the fleet and the plan."""
