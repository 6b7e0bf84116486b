"""Local methods: those of scipy, and direct search."""
