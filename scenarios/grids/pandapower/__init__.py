"""Reading pandapower networks. Devices, limits and costs come from the net's tables; pandapower's
converter supplies only the per-unit model of the lines, transformers and shunts."""
