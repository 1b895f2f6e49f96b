"""What is priced: the market, the claim and the time grid."""
