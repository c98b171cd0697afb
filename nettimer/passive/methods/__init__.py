"""ROPP, RBPP, SBPP and auto: a direction's packets to samples and findings."""
