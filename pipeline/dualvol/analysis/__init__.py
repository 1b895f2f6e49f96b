"""What a stored run can say without a new regression."""
