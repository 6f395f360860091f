"""The data that the packages share: events, summaries, the fleet, node reports and the plan."""
