"""General tools that know nothing of caches: arrays, compiled kernels, files and serialization."""
