"""The cheapest point at which the mean response meets a target."""
