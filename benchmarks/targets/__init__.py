"""restock's speed beside the tools that people would use instead. All traffic is generated."""
