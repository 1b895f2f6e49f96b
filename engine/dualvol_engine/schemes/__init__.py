"""How a price is bounded: dynamics, bases, martingales, searches and default sizes."""
