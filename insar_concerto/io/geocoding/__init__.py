"""Put a result on the map: each reflector at its own place, and then on a grid of cells."""
