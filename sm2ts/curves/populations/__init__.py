"""The curves of very many people, one by one and as a population."""
