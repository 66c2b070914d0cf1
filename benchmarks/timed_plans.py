"""The gridmpc command, with a line in FILE.csv for each day-ahead plan: CPU seconds and gap.

python benchmarks/timed_plans.py FILE.csv run --workers=1 ...
"""

import sys
import time
from pathlib import Path

from controllers.commitment import scheduler
from controllers.commitment.day_ahead import plan_day
from gridmpc.cli import main


def timed_plan(*inputs):
    began = time.process_time()
    plan = plan_day(*inputs)
    with LOG.open("a") as file:
        print(time.process_time() - began, plan.gap[0], sep=",", file=file)
    return plan


if __name__ == "__main__":
    LOG, scheduler.plan_day = Path(sys.argv.pop(1)), timed_plan
    main()
