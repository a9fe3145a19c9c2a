"""Files: stack tables, rasters, processors' products and the output folder."""
