"""The combinatorial side: values of supports, exchange search, elimination, and the nodes of branch and bound."""
