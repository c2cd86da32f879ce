"""Saving and loading.

`files` writes and reads a state of `plain` values. `layouts` says what that holds in today's
format, and `migrations` leads there from older ones. The public classes get `save` from `mixins`.
"""
