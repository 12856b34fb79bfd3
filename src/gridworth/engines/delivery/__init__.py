"""Delivery tables, after Zare and Iranpour: the transmission's risk, apart from the generation's.

outages  the branch outages up to an order, and what can be delivered in each
indices  LOLE and EENS from those tables, for any load curve
"""
