"""What is priced. A contract is a state machine, and knows nothing of any method."""
