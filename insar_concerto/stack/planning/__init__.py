"""Work out from a sample of a scene how the whole is to be solved. `choice` is the way in."""
