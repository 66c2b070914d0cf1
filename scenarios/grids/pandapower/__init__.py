"""pandapower networks. Devices, limits and costs are read from the net's own tables; pandapower's
converter supplies only the per-unit model of the lines, transformers and shunts."""
