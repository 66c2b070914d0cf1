"""The largest inputs that are accepted. Each is checked before anything of that size is built."""

MAX_FILE_BYTES = 256 * 2**20
MAX_BUSES = 200_000
MAX_STEPS = 1_000_000
MAX_HORIZON_STEPS = 2_016  # a week of five-minute steps
MAX_CELLS = 100_000_000  # devices times steps
MAX_SWEEP_MEMBERS = 100_000
