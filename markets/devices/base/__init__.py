"""The contract that every device keeps, and the parts that devices share."""
