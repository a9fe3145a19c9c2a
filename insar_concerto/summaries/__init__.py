"""Put into words what a stack will give and what a run gave, for terminals and notebooks."""
