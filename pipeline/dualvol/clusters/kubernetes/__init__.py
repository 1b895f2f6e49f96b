"""Kubernetes, through the dask operator.

dask-kubernetes's own client talks to the scheduler without TLS, so this creates the operator's
resources directly. A Job owns all that a run creates, and Kubernetes deletes it all with the Job.
"""
