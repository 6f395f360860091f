"""Reading topics: events into windows and rejects, and published plans into whole rounds."""
