"""What the pixels of an image can tell each other, on plain arrays."""
