"""From places to responses: coordinates, the array manifold, the region and the bound."""
