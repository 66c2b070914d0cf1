"""The interface of a policy, and the rules that the loop enforces on every policy."""
