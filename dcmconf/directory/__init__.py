"""The use cases: provisioning, the title registry, queries, plans, import and checks."""
