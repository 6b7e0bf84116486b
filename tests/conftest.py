import signal

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell's background job starts with Ctrl-C ignored, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """Deselect scikit-learn's array-API checks. They always skip, and would hide a real skip."""
    unsupported = [item for item in items if "check_array_api" in item.name]
    config.hook.pytest_deselected(items=unsupported)
    items[:] = [item for item in items if item not in unsupported]
