import os
import sys

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

if sys.platform == "win32":
    # The HDF5 plugins in netCDF4's wheel fail to load, and wine keeps a mapping of each try until memory runs out.
    # No test needs them, so HDF5 is sent to a folder that has none.
    os.environ.setdefault("HDF5_PLUGIN_PATH", os.path.dirname(__file__))
