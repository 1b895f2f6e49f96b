"""Each route's default sizes: some named rows, and the rules that adapt them to a trade.

Above each row is the interval's width on one trade that takes it, and the width at half the steps,
knots and paths, on seed 0, for a held policy on the row's own steps. A pilot and a finer policy
narrow it, where the trade has them. `benchmarks/sizes.py` has the trades.
`date_bytes` and `step_seconds` are rough costs. They decide only where tasks run.
"""
