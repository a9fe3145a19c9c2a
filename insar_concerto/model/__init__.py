"""What a stack says: its images, the terms that explain their phases, and each sample's weight."""
