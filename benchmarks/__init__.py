"""`make bench`: each figure beside its baseline, in one run. Keep the machine otherwise idle."""
