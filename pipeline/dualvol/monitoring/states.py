"""What a run can be doing."""

WAITING = "waiting"
RUNNING = "running"
FINISHED = "finished"
BAD_INPUT = "bad input"
FAILED = "failed"
INTERRUPTED = "interrupted"
LOST = "lost"  # its client has gone, or is silent

LIVE = WAITING, RUNNING
STATES = (*LIVE, FINISHED, BAD_INPUT, FAILED, INTERRUPTED, LOST)
