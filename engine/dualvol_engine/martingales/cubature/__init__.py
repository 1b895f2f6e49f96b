"""The martingale of any value function, from unbiased random cubatures."""
