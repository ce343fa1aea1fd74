import gc
import os
import sys

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# No test may reach PhysioNet. Those that download point this at their own loopback server.
os.environ["CARDIOMON_PHYSIONET_URL"] = "http://127.0.0.1:9"
# Nor the computer's own Bluetooth, which Linux offers on this bus.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent"
# Nor may any leave marks in the user's data folder.
os.environ["CARDIOMON_MARKS"] = os.devnull
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each of the hundreds of processes that tests start compiles its imports again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# By default the collector walks all of pytest's and the libraries' objects again and again.
gc.set_threshold(50_000, 20, 20)
