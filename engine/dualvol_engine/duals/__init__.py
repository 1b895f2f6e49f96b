"""Payoff less martingale, maximised in hindsight."""
