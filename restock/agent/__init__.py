"""The daemon beside a cache: it makes the cache follow the plan, and reports what happens."""
