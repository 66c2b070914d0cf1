"""The interface to a policy, and the rules that the loop holds every policy to."""
