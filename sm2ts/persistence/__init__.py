"""What a saved file holds: the `layouts` of today's format, and `migrations` from older ones."""
