"""The mathematics of dualvol on one block of arrays. Internal: import `dualvol` instead."""
