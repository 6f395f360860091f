"""The policies that a replay compares, with the rivals that it measures them against."""
