"""The vocabulary: space, responses, observations, belief and the method contract."""
