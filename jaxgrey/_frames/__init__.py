"""Long data frames in and out."""
