"""The deciding half of the service: windows in, changes to the plan out."""
