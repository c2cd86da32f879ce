"""From tidy frames and plain values to figures. All modules but `frames` import matplotlib."""
