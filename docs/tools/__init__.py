"""The manual, and the code that runs its examples."""
