"""From DataArrays to kernels and back: geometry, sampling, chunks and the result."""
