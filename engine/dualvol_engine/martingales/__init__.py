"""The next value less its expectation: what both bounds subtract from the payoff."""
