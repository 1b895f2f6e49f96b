"""A whole book on the assets' own prices, under the policies of its parts."""
