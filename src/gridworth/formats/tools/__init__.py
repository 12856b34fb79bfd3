"""The networks of other tools: PSS/E, pandapower and PyPSA. Each fills a Draft."""
