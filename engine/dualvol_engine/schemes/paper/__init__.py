"""The method of the paper's section 4, as published."""
