"""Traffic: requests and losses, their keys, and the summary of one window of them."""
