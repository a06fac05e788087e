"""Mutated inputs for every parser, all in memory. See "Fuzzing" in docs/architecture.md."""
