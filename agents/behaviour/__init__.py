"""How members choose: what they declare, learn, imitate and adopt."""
