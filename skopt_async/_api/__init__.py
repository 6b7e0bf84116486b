"""The entry points, which translate a caller's arguments and conventions into a study."""
