"""The equations that commitment, dispatch, siting and bounds share.

Every objective is in $/h summed over steps, so that duals of power balances are in $/MWh.
"""
