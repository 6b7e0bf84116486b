"""The search inside other libraries."""
