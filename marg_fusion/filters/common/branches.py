"""`if rarely(condition):` has the compiler lay that branch out of every sample's way."""

rarely = bool
